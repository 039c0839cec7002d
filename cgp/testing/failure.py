"""How a check fails."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cgp import registry
from cgp.errors import CGPError, PluginError
from cgp.parallel import single_threaded


class CheckFailed(CGPError, AssertionError):
    """A plugin did not pass its check: the message names it, and says what is wrong."""


class Fault(Exception):
    """What is wrong, as the rest of a sentence that begins with the plugin's name."""


@contextlib.contextmanager
def checking(entry: registry.Entry) -> Iterator[None]:
    """Turn whatever goes wrong into a `CheckFailed` that names the plugin."""
    try:
        # NaN is reported as a fault, in better words than NumPy's.
        with single_threaded(), np.errstate(all="ignore"):
            yield
    except Fault as fault:
        raise CheckFailed(f"{registry.title(entry)} {fault}.") from None
    except PluginError as error:
        raise CheckFailed(str(error)) from error
    except Exception as error:
        cause = error if isinstance(error, CGPError) else repr(error)
        raise CheckFailed(f"{registry.title(entry)} failed: {cause}") from error


def require_close(found: Any, expected: Any, tolerance: Any, fault: str) -> None:
    """Raise `fault`, with the worst pair of values, unless all lie within the absolute tolerance."""
    found, expected, tolerance = (np.ravel(each) for each in np.broadcast_arrays(found, expected, tolerance))
    excess = np.nan_to_num(np.abs(found - expected) - tolerance, nan=np.inf)
    if (excess > 0).any():
        worst = excess.argmax()
        raise Fault(f"{fault}: it gives {found[worst]:.8g} where {expected[worst]:.8g} is expected")
