"""Results go to stdout, and everything else to stderr."""

import contextlib
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from cgp.errors import ConstraintWarning

_NOISES = ("auto", "normal", "robust", "correlated", "binomial", "poisson")
_OPTIONS = {
    "max_points": "--max-points",
    "p_target": "--p-target",
    "n_jobs": "--jobs",
    "noise_variance": "--noise-variance",
    "virtual_noise_variance": "--virtual-noise-variance",
    "with at=": "with --at",
    "with along=": "with --along",
    "above= or below=": "--above or --below",
    "noise=True": "--noise",
    "noise=0.01": "--noise-variance 0.01",
    **{f"noise={quote}{name}{quote}": f"--noise {name}" for name in _NOISES for quote in "'\""},
    **{f'method="{name}"': f"--method {name}" for name in ("projection", "truncation")},
    **{f'scales="{name}"': f"--scales {name}" for name in ("linear", "log")},
}
# Quoted texts and the indented line above a caret are the user's own words, and are matched so as to be kept.
_KEYWORD = re.compile(rf"(?<!\w)'[^'\n]*'|\n .*|(?<![\w./\\-])(?:{'|'.join(map(re.escape, _OPTIONS))})(?!\.?\w)")


@contextlib.contextmanager
def prepared() -> Iterator[None]:
    """Write results as UTF-8, and show each warning once, as a plain message."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    shown = set()

    def show(message: Any, *place: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            warning(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ConstraintWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            _flush()


def note(*messages: str) -> None:
    """Tell the user something that is not a result."""
    for message in messages:
        with contextlib.suppress(OSError):
            if sys.stderr:
                print(message, file=sys.stderr, flush=True)


def warning(message: str) -> None:
    """Tell of a result that holds less than was asked."""
    note(f"Warning: {_with_options(' '.join(message.splitlines()))}")


def error(message: str) -> None:
    """Tell why the command failed."""
    note(f"Error: {_with_options(message)}")


def is_watched() -> bool:
    """Whether stderr is a terminal, on which progress can be shown."""
    return bool(sys.stderr) and sys.stderr.isatty()


@contextlib.contextmanager
def progress(action: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """A function to call with the number of rows done. A terminal shows it, once the work has taken a second."""
    if not is_watched():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(desc=action, total=total, unit=" rows", unit_scale=True, delay=1, leave=False) as bar:
        yield lambda done: bar.update(done - bar.n)


def as_json(value: Any) -> str:
    """Valid JSON, with null for a number that is not finite."""
    return json.dumps(_finite(value), indent=2, ensure_ascii=False, allow_nan=False)


def _with_options(message: str) -> str:
    """The library names its keywords, which are options here."""
    return _KEYWORD.sub(lambda found: _OPTIONS.get(found[0], found[0]), message)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _flush() -> None:
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as failure:
        # Python flushes again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(failure, BrokenPipeError):
            raise
