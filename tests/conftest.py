import typeguard._functions

thorough_check = typeguard._functions.check_type_internal


def quick_check(value, annotation, memo):
    """A value of exactly its annotated class passes. typeguard's own way to that verdict doubles the tests' time."""
    if type(value) is not annotation:
        thorough_check(value, annotation, memo)


typeguard._functions.check_type_internal = quick_check
typeguard._checkers.check_type_internal = quick_check
