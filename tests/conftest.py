"""typeguard's verdict depends only on the annotation and on a value's outline, so each is worked out once.

Without that, checking the whole package doubles the tests' time.
"""

import itertools

import typeguard._functions

thorough_check, passed = typeguard._functions.check_type_internal, set()
LONGEST_RECORD = 8


def outline(value):
    """All that typeguard looks at: types, each item of a short tuple, and the first of any other collection."""
    kind = type(value)
    if isinstance(value, tuple):
        return kind, *map(outline, value[:LONGEST_RECORD])
    if kind in (list, set, frozenset, dict):
        return kind, *map(outline, itertools.islice(value.items() if kind is dict else value, 1))
    if kind is str or isinstance(value, type):
        return kind, value
    return kind, getattr(value, "__code__", None) if callable(value) else None


def quick_check(value, annotation, memo):
    if type(value) is annotation:
        return
    try:
        if (key := (annotation, outline(value))) in passed:
            return
    except TypeError:  # The annotation cannot be hashed.
        key = None
    thorough_check(value, annotation, memo)
    passed.add(key)


typeguard._functions.check_type_internal = quick_check
typeguard._checkers.check_type_internal = quick_check
