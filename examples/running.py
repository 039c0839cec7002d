"""What the example scripts share: their options, their repeats, and their output."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import matplotlib.pyplot as plt
import numpy as np

import cgp

TRUTH: dict[str, Any] = {"color": "#e69f00", "linestyle": "--", "label": "truth", "zorder": 5}
"""How the true function is drawn."""


def options(description: str | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output", help="the folder for figures")
    parser.add_argument("--quick", action="store_true", help="one small repeat, in place of the paper's 100")
    parser.add_argument("--jobs", type=int, default=1, help="repeats to run at once")
    return parser.parse_args()


def save(figure: Any, folder: Path, name: str) -> None:
    """Write a figure, and say where."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=90)
    print(f"Wrote {folder / name}.png")


def repeat(experiment: Callable, settings: argparse.Namespace, *arguments: Any) -> np.ndarray:
    """`experiment(seed, *arguments)` for each repeat."""
    tasks = (joblib.delayed(_quietly)(experiment, seed, *arguments) for seed in range(1 if settings.quick else 100))
    return np.array(joblib.Parallel(settings.jobs)(tasks))


def _quietly(experiment: Callable, *arguments: Any) -> Any:
    # The paper stops its searches short on purpose.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cgp.ConstraintWarning)
        return experiment(*arguments)


def scores(truth: np.ndarray, prediction: cgp.Prediction) -> list[float]:
    """PVA, Q², the mean width of 95% and of 80% intervals, and the coverage of the former."""
    low, inner_low, inner_high, high = prediction.quantile([0.025, 0.1, 0.9, 0.975])
    return [
        cgp.metrics.pva(truth, prediction.mean, prediction.std),
        cgp.metrics.q2(truth, prediction.mean),
        cgp.metrics.interval_width(low, high),
        cgp.metrics.interval_width(inner_low, inner_high),
        cgp.metrics.coverage(truth, low, high),
    ]


def row(*cells: Any) -> None:
    """Print one row of a Markdown table."""
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def against_truth(ax: Any, truth: np.ndarray, prediction: cgp.Prediction, title: str) -> None:
    """Draw each prediction with its 95% interval against the true value."""
    ax.vlines(truth, *prediction.interval(0.95), alpha=0.5)
    ax.plot(truth, prediction.mean, ".")
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    ax.set(title=title, xlabel="true value", ylabel="prediction")


def show_curve(posterior: cgp.Posterior, truth: Callable, folder: Path, name: str) -> None:
    """Print the report of a fit in one input, and draw it beside the truth and the plain GP."""
    print(posterior.report())
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    x = np.linspace(posterior.domain[0, 0], posterior.domain[0, 1], 300)
    ax.plot(x, truth(x), **TRUTH)
    cgp.plot.fit(posterior, compare=True, draws=3, ax=ax)
    save(figure, folder, name)
