"""Deaths out of 30 in a threefold dilution series of two compounds, and the dose that kills half."""

import numpy as np
from running import options, save

import cgp

DOSES = np.array([0, 0.1, 0.3, 1, 3, 9, 27, 81])
HALF_DOSES = {"A": 1.5, "B": 12.0}
TRIALS = 30


def fit(seed: int = 1) -> cgp.Posterior:
    """One fit for both compounds, which share their shape. The log scale of the dose is found from the data."""
    table = {"dose": np.tile(DOSES, 2), "compound": np.repeat(list(HALF_DOSES), len(DOSES))}
    odds = (table["dose"] / np.repeat(list(HALF_DOSES.values()), len(DOSES))) ** 1.6
    deaths = np.random.default_rng(seed).binomial(TRIALS, odds / (1 + odds))
    gp = cgp.GP("D[dose] mortality >= 0", noise="binomial")
    return gp.fit(table, deaths / TRIALS, trials=TRIALS, names=["dose", "compound", "mortality"], seed=seed)


if __name__ == "__main__":
    posterior = fit()
    half_doses = posterior.solve(0.5, along="dose", seed=0)
    print(posterior.report(), half_doses, sep="\n\n")
    save(posterior.plot(mark=half_doses), options(__doc__).out, "dose_response")
