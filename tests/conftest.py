import numpy as np
import typeguard


def check_instance(value, kind, arguments, memo):
    if not isinstance(value, kind):
        raise typeguard.TypeCheckError(f"is not an instance of {kind.__name__}")


def shortcut(kind, arguments, extras):
    """typeguard reaches this same check only after trying all others, which costs the tests a fifth of their time."""
    return check_instance if kind in (np.ndarray, int, bool, str, slice) else None


typeguard.checker_lookup_functions.insert(0, shortcut)
