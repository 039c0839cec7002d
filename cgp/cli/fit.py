"""`cgp fit`."""

import sys
import warnings
from argparse import Namespace

from cgp import CGPError, ConstraintWarning, Posterior, load
from cgp.cli import console, output, pictures
from cgp.cli.files import check_outputs
from cgp.cli.task import files_read, read_task


def run(arguments: Namespace) -> None:
    """Fit, save, plot, and print the report."""
    check_outputs({"--out": arguments.out, "--plot": arguments.plot}, files_read(arguments))
    output.check_model_name(arguments.out)
    pictures.prepare(arguments)
    start = None if arguments.start is None else load(arguments.start)
    task = read_task(arguments, start)
    with warnings.catch_warnings():
        if console.is_watched() and sys.stdout.isatty() and not arguments.json:
            # The report repeats them on the same screen.
            warnings.simplefilter("ignore", ConstraintWarning)
        posterior = task.fit()
    if start and not set(start.constraints) & set(posterior.constraints):
        console.warning(f"Nothing of {arguments.start} was kept: give its constraints again, with the same text.")

    # The files come first, so that a closed pipe loses neither. The report is printed even if one of them fails.
    report, failure = posterior.report(), _write_files(posterior, arguments)
    print(console.as_json(task.record(report)) if arguments.json else report, flush=True)
    console.note(*task.rows_at_odds(report))
    if failure:
        raise failure
    if arguments.out is None:
        console.note("The model was not saved. To predict from it, add --out model.cgp.")


def _write_files(posterior: Posterior, arguments: Namespace) -> CGPError | None:
    try:
        if arguments.out is not None:
            posterior.save(arguments.out)
            console.note(f"Saved the model as {arguments.out}.")
        pictures.save(posterior, arguments)
    except CGPError as error:
        return error
    return None
