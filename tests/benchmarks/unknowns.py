"""Unknown constants on known truths: python -m tests.benchmarks.unknowns

The width is that of the 95% intervals over those of least squares on the closed form, given the true noise.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, cosh, exp, pi, sin
from scipy import special

import cgp
from tests.benchmarks.harness import options, repeated, row

LINE, PLATE, BAR = {"x": (0, 1)}, {"x": (-1, 1), "y": (-1, 1)}, {"x": (0, 1), "t": (0, 1)}
ENDS = ["f(x=0) == 0", "f(x=1) == 0"]


class Case(NamedTuple):
    texts: list[str]
    domain: dict
    constants: dict[str, tuple[float, float, float]]
    """The truth, and the ends of the range."""
    solution: Callable
    """Of the inputs, the constants, and the `free` ones."""
    rows: int
    noise: float
    free: tuple[float, ...] = ()
    """Parameters of the closed form that the model is not told of."""
    mean: str | None = None


def heated_spot(x, place, size=0.1):
    def twice_integrated(at):
        z = (at - place) / size
        return size**2 * (np.sqrt(pi) * z * special.erf(z) + exp(-(z**2))) / 2

    return 50 * (twice_integrated(0) * (1 - x) + twice_integrated(1) * x - twice_integrated(x))


# fmt: off
CASES = {
    "fin": Case(["D[x,x] f == m^2*(f - 20)", "f(0) == 100", "D[x] f(1) == 0"], LINE, {"m": (2.5, 0.1, 30)},
                lambda x, m: 20 + 80 * cosh(m * (1 - x)) / cosh(m), 5, 1.0),
    "wall": Case(["D[x,x] f == -q", "f(0) == inside", "D[x] f(1) == -h*f(1)"], LINE,
                 {"q": (30, 0, 200), "inside": (5, -10, 40), "h": (2, 0.05, 50)},
                 lambda x, q, inside, h: inside + (q + h * (q / 2 - inside)) / (1 + h) * x - q * x**2 / 2, 12, 0.2),
    "pitch": Case(["D[x,x] f + w^2*f == 0"], LINE, {"w": (31, 1, 60)},
                  lambda x, w, a, b: a * cos(w * x) + b * sin(w * x), 30, 0.15, (1, 0.5)),
    "circuit": Case(["lag*D[x] f + f == gain*sin(12*x)", "f(0) == 0"], LINE, {"lag": (0.15, 0.005, 5), "gain": (3, 0, 10)},
                    lambda x, lag, gain: gain * (sin(12 * x) + 12 * lag * (exp(-x / lag) - cos(12 * x))) / (1 + 144 * lag**2), 20, 0.1),
    "spot": Case(["D[x,x] f == -50*exp(-(x - place)^2/0.01)", *ENDS], LINE, {"place": (0.3, 0, 1)}, heated_spot, 6, 0.05),
    "memory": Case(["f == 1 - k*Int[s=0..x] f(s)"], LINE, {"k": (3, 0.1, 30)}, lambda x, k: exp(-k * x), 10, 0.03),
    "long-log": Case(["D[x] f == -k*(f - 2)"], LINE, {"k": (4, 0.1, 100)}, lambda x, k, a: 2 + a * exp(-k * x), 5000, 0.3, (3,)),
    "trend": Case([], LINE, {"a": (2, 0, 10), "b": (3, 0.1, 30)}, lambda x, a, b: a * exp(-b * x), 20, 0.05, mean="a*exp(-b*x)"),
    "quench": Case(["D[t] f == k*D[x,x] f", *ENDS, "f(t=0) == sin(pi*x)"], BAR, {"k": (0.2, 0.005, 5)},
                   lambda x, t, k: sin(pi * x) * exp(-k * pi**2 * t), 12, 0.03),
    "drift": Case(["D[t] f + speed*D[x] f == 0"], BAR, {"speed": (0.6, -3, 3)},
                  lambda x, t, speed, size, start: size * exp(-10 * (x - start - speed * t) ** 2), 40, 0.05, (1, 0.2)),
    "membrane": Case(["D[x,x] f + D[y,y] f == -load for x^2 + y^2 <= 1", "f == 0 for x^2 + y^2 == 1"], PLATE, {"load": (4, -20, 20)},
                     lambda x, y, load: load * (1 - x**2 - y**2) / 4, 8, 0.05),
    "switch": Case(["D[x] f == 0 for x <= start", "D[x] f == 2 for x >= start"], LINE, {"start": (0.4, 0, 1)},
                   lambda x, start, level: level + 2 * np.maximum(x - start, 0), 20, 0.05, (1,)),
    "decay": Case(["D[x] f == -k*f", "f >= 0"], LINE, {"k": (5, 0.1, 100)}, lambda x, k, a: a * exp(-k * x), 15, 0.05, (1,)),
    "inflection": Case(["D[x] f >= 0", "D[x,x] f >= 0 for x <= turn", "D[x,x] f <= 0 for x >= turn"], LINE, {"turn": (0.4, 0, 1)},
                       lambda x, turn, a, b, c: a * np.tanh(b * (x - turn)) + c, 30, 0.05, (1, 5, 0)),
}
# fmt: on


def points(case, count, rng):
    low, high = np.transpose(list(case.domain.values()))
    shares = rng.permuted((np.arange(count) + rng.random((len(low), count))) / count, axis=1).T
    # A plate is sampled within its disc.
    return dict(zip(case.domain, (low + (high - low) * shares).T * (0.7 if case.domain is PLATE else 1), strict=True))


def fitted(case, seed):
    rng, truth = np.random.default_rng(seed), [each[0] for each in case.constants.values()]
    X, parameters = points(case, case.rows, rng), np.array([*truth, *case.free])
    y = case.solution(*X.values(), *parameters) + case.noise * rng.standard_normal(case.rows)
    symbols = {name: cgp.Unknown(*each[1:]) for name, each in case.constants.items()}
    return X, parameters, cgp.GP(case.texts, domain=case.domain, symbols=symbols, mean=case.mean).fit(X, y, seed=seed)


def figures(case, seed):
    start = time.process_time()
    X, parameters, posterior = fitted(case, seed)
    seconds, truth = time.process_time() - start, parameters[: len(case.constants)]
    low, high = np.transpose([each.interval() for each in posterior.unknowns.values()])
    steps = 1e-5 * np.eye(len(parameters))
    rises = [[case.solution(*X.values(), *(parameters + sign * step)) for step in steps] for sign in (1, -1)]
    slopes = np.subtract(*rises) / 2e-5
    least = 2 * 1.96 * case.noise * np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T)))[: len(truth)]
    new = points(case, 100, np.random.default_rng(seed + 1))
    (below, above), f = posterior.predict(new).interval(), case.solution(*new.values(), *parameters)
    covered = [np.mean((low <= truth) & (truth <= high)), np.mean((below <= f) & (f <= above))]
    return [*covered, np.mean((high - low) / least), float(bool(posterior.report().warnings)), seconds]


if __name__ == "__main__":
    settings = options(__doc__, 20, CASES)
    row("case", "coverage of the constants", "of f", "width", "fits that warn", "seconds")
    for name in settings.cases:
        row(name, *repeated(figures, settings, CASES[name]).mean(axis=0))
