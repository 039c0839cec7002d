"""Under --trials, the target may hold the successes or their share. The library takes the share."""

from argparse import Namespace

import attrs
import numpy as np

from cgp.cli import console
from cgp.errors import InputError
from cgp.tables import TrainingData


def as_shares(data: TrainingData, arguments: Namespace) -> TrainingData:
    """The data, with whole counts of successes divided by their trials."""
    if arguments.trials is None:
        if arguments.counts:
            raise InputError("--counts says that the target counts successes: add --trials.")
        return data
    y, trials = data.y, np.broadcast_to(data.per_row.get("trials", arguments.trials), data.y.shape)
    is_whole = y == y.round()
    if np.any(trials < 1) or np.all(trials == 1):
        return data
    if not arguments.counts and y.max() <= 1:
        if is_whole.all() and np.any(y * trials > 1):
            console.warning(
                f"{data.target!r} holds only 0 and 1, which are taken as shares: none or all of the trials. "
                "If a 1 is one success, add --counts."
            )
        return data
    for row in np.flatnonzero(~is_whole | (y < 0) | (y > trials))[:1]:
        raise InputError(
            f"{data.source}, row {data.row_numbers[row]}: {data.target!r} is {y[row]:g}, but must hold either whole "
            f"counts from 0 to their trials ({trials[row]:g} here), or shares from 0 to 1 in every row."
        )
    console.note(
        f"{data.target!r} holds counts. In constraints and results it is their share of the trials, from 0 to 1."
    )
    return attrs.evolve(data, y=y / trials)
