"""A kernel's sympy expression as a NumPy function."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.numpy import SciPyPrinter

_SAME_IN_SCIPY = ("erfi", "erfinv", "erfcinv", "hankel1", "hankel2", "zeta")
"""Functions that sympy's printer lacks, and that mean the same in scipy.special. Others do not: jn, for one."""


class _Printer(SciPyPrinter):
    def _print_jn(self, function: Any) -> str:
        order, argument = function.args
        if order.is_negative:  # derivatives lower the order, and SciPy stops at 0
            return f"({self._print((-1) ** order * sympy.yn(-order - 1, argument))})"
        return self._special("spherical_jn", function)

    def _print_yn(self, function: Any) -> str:
        order, argument = function.args
        if order.is_negative:
            return f"({self._print((-1) ** (order + 1) * sympy.jn(-order - 1, argument))})"
        return self._special("spherical_yn", function)

    def _print_Function(self, function: Any) -> str:
        name = function.func.__name__
        return self._special(name, function) if name in _SAME_IN_SCIPY else super()._print_Function(function)

    def _print_Pi(self, _: Any) -> str:
        return self._module_format("numpy.pi")  # spares the import of scipy.constants

    def _special(self, name: str, function: Any) -> str:
        return f"{self._module_format(f'scipy.special.{name}')}({', '.join(map(self._print, function.args))})"


def compiled(arguments: list, expression: Any) -> Callable:
    """The function of `arguments` that computes an expression, or a list of them.

    It imports only the functions that it uses. Naming modules to lambdify would import all of NumPy and SciPy.
    """
    printer = _Printer({"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True})
    return sympy.lambdify(arguments, expression, [{}], printer=printer, cse=True, docstring_limit=0)
