"""The subcommands that put a question to a saved model, and their options."""

import argparse
from collections.abc import Callable

from cgp.cli import values

EXAMPLES = {
    "solve": """
  cgp solve model.cgp 0.5
  cgp solve model.cgp 120 --along load --at temperature=20,kind=A --plot load.png""",
    "maximum": """
  cgp maximum model.cgp
  cgp maximum model.cgp --of "D[x] y" --at kind=A --json""",
    "minimum": """
  cgp minimum model.cgp --plot best.png""",
    "band": """
  cgp band model.cgp --grid 100 --level 0.9 > band.csv""",
    "failure-probability": """
  cgp failure-probability model.cgp scenarios.csv --above 4.5
  cgp failure-probability model.cgp scenarios.csv --below pressure --json""",
    "suggest": """
  cgp suggest model.cgp -n 4
  cgp suggest model.cgp -n 4 --goal 4.5 --plot next.png""",
}
_Options = Callable[[argparse.ArgumentParser], None]


def commands(table_options: _Options) -> list[tuple[str, str, str, _Options]]:
    """The name, the usage, the summary and the options of each."""

    def asking(*own: _Options) -> _Options:
        def add_options(command: argparse.ArgumentParser) -> None:
            command.add_argument("model", metavar="MODEL", help="a file saved by cgp fit --out")
            for add in own:
                add(command)
            command.add_argument("--seed", type=values.count(0), default=0, metavar="N", help="fixes the result (0)")
            command.add_argument("--plot", metavar="FILE", help="save a picture of the answer on the fit")
            command.set_defaults(module="questions")

        return add_options

    failing = "the share of scenarios that pass a limit"
    return [
        ("solve", "MODEL VALUE ", "find the input at which f reaches a value", asking(_solve, held_inputs, _about)),
        ("maximum", "MODEL ", "find the greatest value and its place", asking(held_inputs, _about)),
        ("minimum", "MODEL ", "find the least value and its place", asking(held_inputs, _about)),
        (
            "band",
            "MODEL (DATA | --grid GRID) ",
            "a band for the whole curve, as a table",
            asking(_band, _about, table_options),
        ),
        (
            "failure-probability",
            "MODEL DATA (--above T | --below T) ",
            failing,
            asking(_failure, _about, table_options),
        ),
        ("suggest", "MODEL ", "say where to measure next, as a table", asking(_suggest, held_inputs, one_output)),
    ]


def _about(command: argparse.ArgumentParser) -> None:
    command.add_argument("--of", default="f", metavar="TEXT", help='ask about an operator, such as "D[x] f"')
    command.add_argument("--level", type=values.fraction, default=0.95, metavar="P", help="of the intervals (0.95)")


def one_output(command: argparse.ArgumentParser) -> None:
    """The option --of, where it cannot be an operator."""
    command.add_argument("--of", default="f", metavar="OUTPUT", help="the output, where there are several")


def held_inputs(command: argparse.ArgumentParser) -> None:
    """The option --at."""
    words = "hold an input; repeatable. Write a date as 2024-01-31, and NAME= for the mean of all groups"
    command.add_argument("--at", type=values.ranges, action="extend", default=[], metavar="NAME=VALUE", help=words)


def _solve(command: argparse.ArgumentParser) -> None:
    command.add_argument("value", type=values.number, metavar="VALUE", help="the value to reach")
    command.add_argument("--along", metavar="NAME", help="the input to solve for (the only one that is not held)")


def table_output(command: argparse.ArgumentParser) -> None:
    """The options of every command that writes a table."""
    command.add_argument("--out", metavar="FILE", help="write a .csv, .tsv, .xlsx or .json file instead")
    command.add_argument("--bom", action="store_true", help="mark the CSV file as UTF-8, so that Excel keeps accents")


def _band(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("data", metavar="DATA", nargs="?", help="a table with a column for each input; - is standard input")
    add("--grid", type=values.ranges, action="extend", help="the points of the curve, as for cgp predict")
    table_output(command)


def _failure(command: argparse.ArgumentParser) -> None:
    command.add_argument("data", metavar="DATA", help="a table with a row for each scenario; - is standard input")
    for side in ("above", "below"):
        words = f"a scenario fails if f is {side} this number, or {side} its value in this column"
        command.add_argument(f"--{side}", type=values.number_or_text, metavar="T|COLUMN", help=words)


def _suggest(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-n", "--count", type=values.count(1), default=1, metavar="N", help="how many points (1)")
    words = "accuracy, maximum, minimum, or a limit whose crossing is to be located (accuracy)"
    add("--goal", type=values.number_or_text, default="accuracy", help=words)
    table_output(command)
