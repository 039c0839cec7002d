"""Example 1 of Agrell (2019): seven exact values of a function that is bounded and rising."""

import warnings
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from problems import EXAMPLE_1, EXAMPLE_1_X, step
from running import TRUTH, options, save

import cgp

GRID = np.linspace(0, 1, 201)[:, None]
BOUNDED, RISING = EXAMPLE_1.constraints


def model(constraints: list[str], kernel: cgp.Kernel | None = None) -> cgp.GP:
    """The paper's settings."""
    kernel = kernel or cgp.RBF(variance=0.5, lengthscale=0.1)
    return cgp.GP(constraints, kernel, [(0, 1)], mean=0, noise_variance=1e-6, virtual_noise_variance=1e-6)


def fit(constraints: list[str], **keywords: Any) -> cgp.Posterior:
    """The paper's data, under the paper's settings."""
    return model(constraints).fit(EXAMPLE_1_X, step(EXAMPLE_1_X), seed=0, **keywords)


def compare(posteriors: Mapping[str, cgp.Posterior], draws: int = 5) -> Any:
    """The fits side by side, each with the true function."""
    figure, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    for ax, (title, posterior) in zip(axes, posteriors.items(), strict=True):
        ax.plot(GRID, step(GRID), **TRUTH)
        cgp.plot.fit(posterior, draws=draws, ax=ax)
        ax.set_title(title)
        ax.get_legend().set(loc="upper center", bbox_to_anchor=(0.5, -0.15), frame_on=False)
    return figure


def approximations() -> Any:
    """p̂ beside its two Gaussian approximations, after 5 and after 10 virtual points."""
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), sharey=True, layout="constrained")

    def watching(state: cgp.SearchState) -> dict[int, np.ndarray]:
        placed = sum(len(state.virtual_points(constraint)) for constraint in state.constraints)
        if placed in (5, 10):
            for constraint, ax in zip(state.constraints, axes[placed // 10], strict=True):
                ax.plot(GRID, state.probability(constraint, GRID), label="exact")
                ax.plot(GRID, state.probability(constraint, GRID, "moments"), "--", label="moments")
                ax.plot(GRID, state.probability(constraint, GRID, "correlation_free"), ":", label="correlation-free")
                ax.set(title=f"{EXAMPLE_1.constraints[constraint]}, after {placed} points", xlabel="x0")
        return state.worst_in_turn(1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cgp.ConstraintWarning)  # it stops short on purpose
        fit(EXAMPLE_1.constraints, search=watching, max_points=11)
    figure.supylabel("probability that the constraint holds")
    axes[0, 0].legend()
    return figure


def noisy() -> dict[str, cgp.Posterior]:
    """Fifty noisy values, with the hyperparameters estimated."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0.1, 0.8, (50, 1))
    y = step(X) + 0.2 * rng.standard_normal(50)
    return {
        title: cgp.GP(constraints, cgp.RBF(), [(0, 1)], mean=0).fit(X, y, seed=0, hyperparameters="constrained_mle")
        for title, constraints in (("unconstrained", []), ("bounded and rising", EXAMPLE_1.constraints))
    }


if __name__ == "__main__":
    settings = options(__doc__)
    both = fit(EXAMPLE_1.constraints)
    print(both.report(), end="\n\n")
    save(compare({"unconstrained": fit([]), "bounded and rising": both}), settings.out, "example_1")
    save(compare({"bounded": fit([BOUNDED]), "rising": fit([RISING])}), settings.out, "example_1_separately")
    save(approximations(), settings.out, "example_1_approximations")
    if not settings.quick:
        noisy_fits = noisy()
        save(compare(noisy_fits, draws=0), settings.out, "example_1_noisy")
        for title, posterior in noisy_fits.items():
            print(f"Noisy data, {title}: {posterior.kernel}, noise variance {posterior.noise_variance:.3f}")
        for method in ("mle", "constrained_mle"):
            fitted = model(EXAMPLE_1.constraints, cgp.RBF()).fit(
                EXAMPLE_1_X, step(EXAMPLE_1_X), seed=0, hyperparameters=method
            )
            print(f"Exact data, {method}: {fitted.kernel}")
    for target in (0.9, 0.99):
        counts = [len(points) for points in fit(EXAMPLE_1.constraints, p_target=target).virtual_points]
        print(f"p_target {target} takes {counts[0]} points for the bounds and {counts[1]} for the slope.")
