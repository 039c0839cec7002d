"""The command `cgp`. Each subcommand is a module with a function `run`, imported only once it is chosen."""

import importlib
import sys
from collections.abc import Sequence

from cgp.cli import console
from cgp.cli.interrupts import Interrupts
from cgp.errors import CGPError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    interrupts = Interrupts()
    try:
        with interrupts.watched(), console.prepared():
            return _run(sys.argv[1:] if argv is None else argv, interrupts)
    except BaseException as error:
        # A library may have turned the interrupt into an error of its own.
        if interrupts.seen or isinstance(error, KeyboardInterrupt):
            console.note("Interrupted.")
            return 130
        if isinstance(error, BrokenPipeError):
            return 0
        if isinstance(error, MemoryError):
            console.error("Out of memory. Use fewer rows, points or draws.")
        elif isinstance(error, CGPError | OSError):
            console.error(str(error))
        else:
            raise
        return 2


def _run(argv: Sequence[str], interrupts: Interrupts) -> int:
    from cgp.cli.parser import parse

    try:
        arguments = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with interrupts.deferred():
        command = importlib.import_module(f"cgp.cli.{arguments.module}")
    command.run(arguments)
    return 0
