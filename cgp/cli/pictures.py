"""--plot and its options."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cgp import Posterior, plot
from cgp.errors import CGPError, InputError
from cgp.plot.canvas import pyplot
from cgp.storage.archive import replacing


def prepare(arguments: Namespace) -> None:
    """Refuse, before any long work, a plot that cannot be made."""
    has_options = arguments.of is not None or arguments.compare
    if arguments.plot is None:
        if has_options or arguments.plot_kind:
            raise InputError("--plot-kind, --of and --compare describe a picture: add --plot FILE.")
        return
    if has_options and arguments.plot_kind in ("observations", "probability", "history"):
        raise InputError(f"--of and --compare do not apply to --plot-kind {arguments.plot_kind}.")
    if arguments.compare and arguments.plot_kind == "pairs":
        raise InputError("--compare does not apply to --plot-kind pairs.")
    check(arguments.plot)


def check(path: str | None) -> None:
    """Refuse a picture that cannot be written in the format that its name asks for."""
    if path is None:
        return
    plt = pyplot()
    plt.switch_backend("agg")  # No window opens, so no display should be needed.
    if _format(path) not in plt.FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell a picture format from {path}. End its name in .png, .svg or .pdf.")


def save(posterior: Posterior, arguments: Namespace) -> None:
    """Write the picture, if one was asked for."""
    options = {name: value for name in ("of", "compare") if (value := getattr(arguments, name))}
    write(arguments.plot, lambda: getattr(plot, arguments.plot_kind or "fit")(posterior, **options))


def write(path: str | None, draw: Callable[[], Any]) -> None:
    """Save the figure that `draw` makes, if there is a path."""
    if path is None:
        return
    try:
        figure = draw()
        try:
            with replacing(path) as file:
                figure.savefig(file, format=_format(path), dpi=150)
        finally:
            pyplot().close(figure)
    except Exception as error:
        raise InputError(f"No plot was made: {error if isinstance(error, CGPError) else repr(error)}") from error


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()
