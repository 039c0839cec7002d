"""A kernel from a text such as "RBF(lengthscale=2) + Matern52". The text is parsed, and never evaluated."""

import ast
import inspect
from typing import Any

from cgp import Kernel, registry
from cgp.errors import InputError, suggest

_FORM = 'Write names with parameters, joined by + or *, such as "RBF(lengthscale=2) + Matern52".'


def read_kernel(text: str) -> Kernel:
    """The kernel that `text` describes. The kernel line of a report is such a text."""
    text = text.strip()
    if text in registry.installed().names("kernel"):
        return _build(text, {})
    try:
        return _kernel(ast.parse(text, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, UnicodeError):
        raise InputError(f"Cannot read the kernel {text!r:.200}. {_FORM}") from None


def _kernel(node: ast.expr) -> Kernel:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _kernel(left) + _kernel(right)
        case ast.BinOp(left, ast.Mult(), right):
            return _kernel(left) * _kernel(right)
        case ast.Name(name):
            return _build(name, {})
        case ast.Call(ast.Name(name), [], keywords) if len({each.arg for each in keywords} - {None}) == len(keywords):
            return _build(name, {str(each.arg): _value(each) for each in keywords})
    raise InputError(f"{ast.unparse(node)!r} is not a kernel. {_FORM}")


def _value(keyword: ast.keyword) -> Any:
    try:
        value = ast.literal_eval(keyword.value)
    except (ValueError, TypeError):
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
