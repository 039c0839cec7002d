"""The commands, their options and their help. Nothing heavy is imported here, so that help is quick."""

import argparse
import os
import re
from collections.abc import Sequence
from typing import Any

from cgp import __version__
from cgp.cli import question_options, values
from cgp.errors import InputError, suggest

_EXAMPLES = {
    "cgp": """
  cgp fit data.csv --target y -c "y >= 0" -c "D[x] y >= 0" --out model.cgp --plot fit.png
  cgp predict model.cgp new.csv
  cgp fit --help""",
    "fit": """
  cgp fit data.csv --target y -c "0 <= y <= 1" -c "D[x] y >= 0" --out model.cgp --plot fit.png
  cgp fit data.xlsx --target y --inputs a,b --constraints known.txt --domain a=0:10 --out model.cgp
  cgp fit data.csv --target y -c "y <= top" --symbol top=5 --kernel "RBF(lengthscale=2) + Matern52"
  cgp fit data.csv --target dead --inputs dose,compound --trials 40 -c "D[dose] dead >= 0"
  cgp fit data.csv --target failures --exposure hours -c "D[age] failures >= 0"
  cgp fit data.csv --target a,b --unknown k=0.01:10 -c "D[t] a == -k*a" -c "D[t] b == k*a"

constraints:
  y >= 0                    never negative
  D[x] y >= 0               rises with x
  D[x,x] y <= 0             diminishing returns
  y(x=0) == 0               starts at zero
  D[x] y <= 0 for x >= 2    falls beyond 2
  y <= 9 for kind == "A"    in one group only
  D[`age (days)`] y >= 0    a name with spaces or signs; use single quotes in a shell""",
    "predict": """
  cgp predict model.cgp new.csv > predictions.csv
  cgp predict model.cgp --grid 50 --of "D[x] y" --level 0.9
  cgp predict model.cgp --grid a=0:10:21,b=3 --noise --threshold 4.5
  cgp predict model.cgp new.csv --out predictions.xlsx --plot predictions.png""",
    "spline": """
  cgp spline model.cgp --out curve.xlsx
  cgp spline model.cgp --at temperature=20,kind=A""",
    "check": """
  cgp check data.csv --target y -c "D[x] y >= 0" --plot check.png
  cgp check data.csv --target y --constraints known.txt --folds 10 --json""",
    "report": """
  cgp report model.cgp
  cgp report model.cgp --plot slope.png --of "D[x] y" --compare""",
    "plugins": """
  cgp plugins --json""",
    **question_options.EXAMPLES,
}
_PLOTS = ("fit", "slices", "surface", "effects", "pairs", "observations", "probability", "history")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)

    def error(self, message: str) -> Any:
        raise InputError(f"{message[0].upper()}{message[1:].rstrip('.')}. See {self.prog} --help.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The command and its options. Help and the version are printed, and raise `SystemExit`."""
    parser = _Parser(
        prog="cgp",
        description="Gaussian process regression that obeys what you know: bounds, monotonicity, convexity and more.",
        epilog=f"examples:{_EXAMPLES['cgp']}",
    )
    parser.add_argument("--version", action="version", version=f"cgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")
    for name, usage, summary, add_options in (
        ("fit", "DATA --target COLUMN [-c TEXT ...] ", "fit a model to a table, and print its report", _fit),
        ("predict", "MODEL (DATA | --grid GRID) ", "predict from a saved model, as a table", _predict),
        ("spline", "MODEL ", "write the mean as a table of cubic pieces, for use without cgp", _spline),
        *question_options.commands(_table_options),
        ("check", "DATA --target COLUMN [-c TEXT ...] ", "cross-validate with and without the constraints", _check),
        ("report", "MODEL ", "print the report of a saved model, or plot it", _report),
        ("plugins", "", "list the kernels, operators, noise models, samplers and searches", lambda command: None),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            usage=f"%(prog)s {usage}[options]",
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"examples:{_EXAMPLES[name]}",
        )
        command.register("type", None, _unshielded)
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.set_defaults(module=name)
        add_options(command)
    arguments, unknown = parser.parse_known_args(_shielded(_decoded(argv)) or ["--help"])
    if unknown:
        raise _unexpected(unknown, commands.choices[arguments.command])
    return arguments


def _decoded(argv: Sequence[str]) -> list[str]:
    """Under an ASCII locale, accents arrive as undecoded bytes. Read them as UTF-8, except in the names of files."""
    return [
        word
        if os.path.lexists(word) or before in ("--out", "--plot") or word.startswith(("--out=", "--plot="))
        else word.encode(errors="surrogateescape").decode(errors="replace")
        for before, word in zip(["", *argv], argv, strict=False)
    ]


def _shielded(argv: Sequence[str]) -> list[str]:
    """Put a space before a value such as "-f<=0", which argparse would take for an option."""
    shielded: list[str] = []
    for word in argv:
        follows_constraint = shielded[-1:] in (["-c"], ["--constraint"]) and word != "-c"
        is_option = word in ("-h", "-n") or (word.startswith("-c") and not follows_constraint)
        is_value = re.match(r"-[^-]", word) and not is_option
        shielded.append(f" {word}" if is_value else word)
    return shielded


def _unshielded(word: str) -> str:
    return word[1:] if word.startswith(" -") else word


def _unexpected(words: list[str], command: argparse.ArgumentParser) -> InputError:
    word = words[0].strip()
    if word.startswith("--"):
        name, options = word.partition("=")[0], re.findall(r"--[a-z-]+", command.format_help())
        return InputError(f"Unknown option {name}.{suggest(name, options)} See {command.prog} --help.")
    return InputError(f"Unexpected {word!r}. Put a text that holds spaces in quotes. See {command.prog} --help.")


def _fit(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", metavar="FILE", help="save the model, for cgp predict")
    command.add_argument("--start", metavar="MODEL", help="go on from the virtual points of an earlier model")
    _model_options(command)
    _plot_options(command)
    _table_options(command)


def _check(command: argparse.ArgumentParser) -> None:
    command.add_argument("--folds", type=values.count(2), default=5, metavar="N", help="parts to split into (5)")
    _level_option(command)
    command.add_argument("--plot", metavar="FILE", help="save a picture of the predictions, residuals and coverage")
    _model_options(command)
    _table_options(command)


def _report(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="a file saved by cgp fit --out")
    _plot_options(command)


def _spline(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="a file saved by cgp fit --out")
    question_options.held_inputs(command)
    question_options.one_output(command)
    question_options.table_output(command)


def _predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="a file saved by cgp fit --out")
    add("data", metavar="DATA", nargs="?", help="a table with a column for each input; - is standard input")
    add(
        "--grid",
        type=values.ranges,
        action="extend",
        help="predict on a grid: COUNT points across the domain along each input, NAME=LOW:HIGH:COUNT, or NAME=VALUE",
    )
    question_options.table_output(command)
    add("--plot", metavar="FILE", help="save a picture of the predictions on the fit")
    add("--of", default="f", metavar="TEXT", help='predict an operator, such as "D[x] f"')
    _level_option(command)
    noise = command.add_mutually_exclusive_group().add_argument
    noise("--noise", action="store_true", help="predict a new measurement, with its noise")
    noise("--noise-variance", type=values.variance, metavar="V", help="the same, with this noise variance")
    add("--trials", type=values.number_or_text, metavar="N|COLUMN", help="of that measurement, under binomial noise")
    add("--exposure", type=values.number_or_text, metavar="N|COLUMN", help="of that count, which is given as a rate")
    add("--weights", type=values.number_or_text, metavar="N|COLUMN", help="its precision, on the scale of the fit's")
    add("--threshold", type=values.number, metavar="T", help="add exceedance, the probability of a value above T")
    add("--mode", action="store_true", help="add mode, the most probable function")
    add("--draws", type=values.count(0), default=0, metavar="N", help="add N joint draws, which hold no noise")
    add("--gaussian", action="store_true", help="take intervals from a normal: quicker, but they can cross a bound")
    _run_options(command)
    _table_options(command)


def _model_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file; - is standard input")
    add = command.add_argument_group("data").add_argument
    add("--target", required=True, metavar="COLUMN", help="the column to predict, or several as in u,v")
    add("--unmeasured", type=values.names, action="extend", default=[], metavar="A,B", help="outputs with no column")
    add(
        "--inputs",
        type=values.names,
        action="extend",
        metavar="A,B",
        help="the inputs, which may hold groups or dates (all other number columns)",
    )
    add(
        "--trials",
        type=values.number_or_text,
        metavar="N|COLUMN",
        help="the target counts the successes in so many trials, or is their share; selects --noise binomial",
    )
    add("--counts", action="store_true", help="the target counts successes, even though none is above 1")
    add("--weights", metavar="COLUMN", help="each row's relative precision, such as the readings that it averages")
    add(
        "--exposure",
        type=values.number_or_text,
        metavar="N|COLUMN",
        help="the time or the amount behind each count, so that f is a rate; selects --noise poisson",
    )
    add(
        "--censored",
        metavar="COLUMN",
        help="-1 where the reading was below the target, and 1 where above; cells such as <2 need no column",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--observations",
        **repeated,
        nargs=3,
        metavar=("FILE", "COLUMN", "TEXT"),
        help='a column of another table that measures an operator, such as "D[x] f"; the text may use the '
        "table's other columns; repeatable",
    )
    add(
        "--observation-noise",
        **repeated,
        type=values.number_or_text,
        metavar="V",
        help="their noise variance, or a column of variances; once for each --observations (estimated)",
    )

    add = command.add_argument_group("constraints").add_argument
    add("-c", "--constraint", **repeated, metavar="TEXT", help='what is known, such as "D[x] f >= 0"; repeatable')
    add("--constraints", **repeated, metavar="FILE", help="a text file with one on each line, and # for comments")
    add("--constraint-at", **repeated, nargs=2, metavar=("TEXT", "FILE"), help="impose one only at a table's rows")
    add("--symbol", **repeated, type=values.symbol, metavar="NAME=VALUE", help="a number for the texts; repeatable")
    add("--unknown", **repeated, type=values.unknown, metavar="NAME=LOW:HIGH", help="a constant to infer; repeatable")
    add(
        "--domain",
        type=values.ranges,
        action="extend",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="where the constraints hold; repeatable (the range of the data)",
    )

    group = command.add_argument_group("model (what you leave out is estimated)")
    add, noise = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--kernel", metavar="TEXT", help='a name from cgp plugins, or such as "RBF(lengthscale=2) + Matern52"')
    add("--mean", type=values.number_or_text, metavar="TEXT", help='the prior mean: a number, or such as "2*x + 1"')
    add(
        "--scales",
        type=values.scales,
        metavar="WORD",
        help="auto, linear or log, or by name as in a=log,y=linear (auto)",
    )
    add("--noise", metavar="NAME", help="auto, normal, robust, correlated, binomial, poisson or a plugin's (auto)")
    add("--correlated-along", metavar="INPUT", help="neighbours along it share errors; selects --noise correlated")
    noise("--noise-variance", type=values.variance, metavar="V", help="the variance of the measurements")
    noise("--noise-column", metavar="COLUMN", help="a column with the noise variance of each row")
    noise("--noise-sd-column", metavar="COLUMN", help="a column with the noise standard deviation of each row")
    add(
        "--virtual-noise-variance",
        type=values.variances,
        metavar="V[,V]",
        help="the slack of the constraints: one variance, or one for each (tiny)",
    )
    add("--method", metavar="NAME", help="auto, projection, or truncation, which is the paper's (auto)")
    add("--hyperparameters", metavar="NAME", help="auto, mle, constrained_mle or average (auto)")

    group = command.add_argument_group("search (most of these select --method truncation)")
    add = group.add_argument
    add("--p-target", type=values.fraction, metavar="P", help="how surely each constraint should hold (0.99)")
    add("--max-points", type=values.count(0), metavar="N", help="the most virtual points to add")
    add("--candidates", metavar="N|FILE", help="how many points to search among, or a table of them")
    add("--search", metavar="NAME", help="a search from cgp plugins (greedy)")
    add("--sampler", metavar="NAME", help="a sampler from cgp plugins (auto)")
    add("--draws", type=values.count(1), metavar="N", help="the effective number of latent draws to aim for")
    _run_options(group)


def _level_option(command: argparse.ArgumentParser) -> None:
    command.add_argument("--level", type=values.fraction, default=0.95, metavar="P", help="of the intervals (0.95)")


def _run_options(group: Any) -> None:
    group.add_argument("--seed", type=values.count(0), default=0, metavar="N", help="fixes the result (0)")
    group.add_argument("--jobs", type=int, metavar="N", help="worker processes, or -1 for all cores (1)")


def _plot_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("plot").add_argument
    add("--plot", metavar="FILE", help="save a picture, such as fit.png, fit.svg or fit.pdf")
    add("--plot-kind", choices=_PLOTS, metavar="KIND", help=f"one of {', '.join(_PLOTS)} (fit)")
    add("--of", metavar="TEXT", help='plot an operator, such as "D[x] f"')
    add("--compare", action="store_true", help="also plot the fit without its constraints")


def _table_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading tables (what you leave out is detected)")
    add = group.add_argument
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1250")
    add("--separator", metavar="CHARACTER", help='such as ";" or tab')
    add("--decimal", metavar="MARK", help="point or comma")
    add("--sheet", metavar="NAME", help="the sheet of DATA, by name or by number from 1")
    order = group.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_const", const=True, help="read 01/02/2024 as 1 February")
    order("--month-first", action="store_const", const=False, dest="day_first", help="read it as 2 January")
