"""`cgp plugins`."""

from argparse import Namespace

from cgp import registry
from cgp.cli import console
from cgp.questions.display import aligned

_COLUMNS = ("kind", "name", "package")


def run(arguments: Namespace) -> None:
    """List everything that is registered. A name that is registered twice is listed twice, and is then an error."""
    installed = registry.installed()
    rows = sorted((entry.kind, entry.name, entry.package) for entry in installed.entries)
    if arguments.json:
        print(console.as_json([dict(zip(_COLUMNS, row, strict=True)) for row in rows]), flush=True)
    else:
        print(aligned([_COLUMNS, *rows]), flush=True)
    for failure in installed.failures:
        console.warning(failure)
    for kind, name, _ in rows:
        installed.find(kind, name)
