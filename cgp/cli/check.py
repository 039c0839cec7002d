"""`cgp check`."""

from argparse import Namespace

from cgp.cli import console, pictures
from cgp.cli.files import check_outputs
from cgp.cli.task import files_read, read_task

_FINDINGS = ("conflicts", "conflict_details", "outliers", "outlier_file_rows")


def run(arguments: Namespace) -> None:
    """Fit all rows to find conflicts, then predict each fold from the others, with and without the constraints."""
    check_outputs({"--plot": arguments.plot}, files_read(arguments))
    pictures.check(arguments.plot)
    task = read_task(arguments)
    found = task.cross_validate(arguments.folds, arguments.level)
    report = found.posterior.report()
    try:
        pictures.write(arguments.plot, found.plot)
    finally:  # The scores took long, and are printed even if the picture fails.
        if arguments.json:
            record = task.record(report)
            print(console.as_json(found.to_dict() | {name: record[name] for name in _FINDINGS if name in record}))
        else:
            print(found, f"conflicts: {'; '.join(report.conflicts) or 'none'}", *task.rows_at_odds(report), sep="\n")
