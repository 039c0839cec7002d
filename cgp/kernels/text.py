"""A kernel from a text such as "RBF(lengthscale=2) + Matern52". The text is parsed, and never evaluated."""

import ast
import inspect
import warnings
from typing import Any

from cgp import limits, registry
from cgp.errors import InputError, suggest
from cgp.kernels.additive import Additive
from cgp.kernels.base import Kernel

_FORM = 'Write names with parameters, joined by + or *, such as "RBF(lengthscale=2) + Matern52".'
_ADDITIVE_FORM = (
    'Additive takes a kernel, and may take groups or an order, as in "Additive(Matern52, groups=[[0, 1], [2]])" or '
    '"Additive(Matern52, order=2)".'
)


def read_kernel(text: str) -> Kernel:
    """The kernel that `text` describes. The kernel line of a report is such a text."""
    text = text.strip()
    if text in registry.installed().names("kernel"):
        return _build(text, {})
    try:
        return _kernel(_tree(text))
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the kernel {text!r:.200}. {_FORM}") from None


def _tree(text: str) -> ast.expr:
    limits.KERNEL_TEXT_LENGTH.check(len(text))
    with warnings.catch_warnings(action="ignore"):  # Python's own remarks on odd literals
        try:
            tree = ast.parse(text, mode="eval").body
        except ValueError as error:
            raise SyntaxError from error
    limits.KERNEL_PARTS.check(sum(isinstance(node, ast.BinOp) for node in ast.walk(tree)))
    return tree


def _kernel(node: ast.expr) -> Kernel:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _kernel(left) + _kernel(right)
        case ast.BinOp(left, ast.Mult(), right):
            return _kernel(left) * _kernel(right)
        case ast.Name("Additive"):
            raise InputError(_ADDITIVE_FORM)
        case ast.Call(ast.Name("Additive"), arguments, keywords):
            return _additive(arguments, keywords)
        case ast.Name(name):
            return _build(name, {})
        case ast.Call(ast.Name(name), [], keywords) if len({each.arg for each in keywords} - {None}) == len(keywords):
            return _build(name, {str(each.arg): _value(each) for each in keywords})
    raise InputError(f"{ast.unparse(node)!r:.200} is not a kernel. {_FORM}")


def _additive(arguments: list[ast.expr], keywords: list[ast.keyword]) -> Additive:
    keywords = [*map(ast.keyword, ("kernel", "groups", "order", None), arguments), *keywords]
    given = {each.arg: each for each in keywords}
    if len(given) < len(keywords) or set(given) - {"groups", "order"} != {"kernel"}:
        raise InputError(_ADDITIVE_FORM)
    inner = given["kernel"].value
    kernel = list(map(_kernel, inner.elts)) if isinstance(inner, ast.List) else _kernel(inner)
    return Additive(kernel, **{name: _value(given[name]) for name in ("groups", "order") if name in given})


def _value(keyword: ast.keyword) -> Any:
    try:
        value = ast.literal_eval(keyword.value)
    except (ValueError, TypeError, OverflowError):
        shown = ast.unparse(keyword.value)
        raise InputError(
            f"The kernel's {keyword.arg} must be a number or a list such as [1, 2], not {shown}."
        ) from None
    # A kernel's settings must be hashable.
    return tuple(value) if isinstance(value, list) else value


def _build(name: str, parameters: dict[str, Any]) -> Kernel:
    entry = registry.resolve("kernel", name)
    with registry.blame(entry):
        known = inspect.signature(entry.implementation).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in known.values())
        for key in parameters:
            if key not in known and not takes_any:
                raise InputError(f"The kernel {name} has no parameter {key!r}.{suggest(key, known)}")
        kernel = entry.implementation(**parameters)
    if not isinstance(kernel, Kernel):
        raise registry.misbehaved(entry, f"gave {kernel!r:.60}, which is not a Kernel")
    return kernel
