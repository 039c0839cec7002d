"""`cgp report`."""

from argparse import Namespace

from cgp import load
from cgp.cli import console, pictures
from cgp.cli.files import check_outputs


def run(arguments: Namespace) -> None:
    """Print the report of a saved model, and plot the model on request."""
    check_outputs({"--plot": arguments.plot}, [arguments.model])
    pictures.prepare(arguments)
    posterior = load(arguments.model)
    pictures.save(posterior, arguments)
    print(console.as_json(posterior.report().to_dict()) if arguments.json else posterior.report())
