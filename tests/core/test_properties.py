"""What must always hold, on random small problems with random features.

A few problems run by default. `CGP_PROBLEMS=100:200 pytest tests/core/test_properties.py` runs those with other seeds.
"""

import os
import warnings

import attrs
import numpy as np
import pytest
from scipy import special

import cgp

SEEDS = range(*map(int, os.environ.get("CGP_PROBLEMS", "0:2").split(":")))
CURVES = {
    "step": lambda u: 0.05 + 0.9 * special.expit(10 * u - 5),
    "growth": lambda u: 0.9 * np.exp(3 * u - 3),
    "saturation": lambda u: 0.05 + u / (0.15 + u),
    "hinge": lambda u: 0.1 + 1.5 * np.maximum(u - 0.5, 0),
}
"""Each rises from above 0 to below 1, for u from 0 to 1."""
SHAPES = {
    "D[x0] f >= 0": ("D[x0] f", 1, CURVES),
    "f >= 0": ("f", 1, CURVES),
    "D[x0,x0] f >= 0": ("D[x0,x0] f", 1, ["growth", "hinge"]),
    "D[x0,x0] f <= 0": ("D[x0,x0] f", -1, ["saturation"]),
}
"""The operator, its sign, and the curves that have that shape."""
SHARE_ERROR = 4 * 0.5 * (1 / 1024 + 1 / 1024) ** 0.5
"""Four standard errors of the difference between two shares of 1,024 draws."""
MEAN_ERROR, SD_FACTOR = 4 * (2 / 16) ** 0.5 / 2, 1.6
"""Between two fits, in sd. Each may average only 16 models, whose means differ by up to half of the posterior's sd."""

pytestmark = pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")


@attrs.frozen
class Problem:
    """Readings of a curve in x0, which the other inputs scale a little. Everything else follows from the seed."""

    seed: int
    curve: str
    inputs: int
    rows: int
    noise: str
    kernel: str | None
    method: str
    constraints: tuple[str, ...]
    features: tuple[str, ...]
    x_unit: float = 1.0
    x_origin: float = 0.0
    y_unit: float = 1.0
    is_shuffled: bool = False

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)

        def pick(*options):
            return options[rng.integers(len(options))]

        curve, noise = (
            pick(*CURVES),
            pick("auto", "auto", "auto", "normal", "robust", "correlated", "poisson", "binomial"),
        )
        features = [
            "weights",
            "censored",
            "slopes",
            "total",
            "groups",
            "given noise",
            "exposure",
            "wide domain",
            "repeats",
        ]
        features.remove("exposure" if noise != "poisson" else "given noise")
        features = [each for each in features if each != "given noise" or noise in ("auto", "normal")]
        inputs = 1 if noise == "correlated" else pick(1, 1, 1, 1, 2, 2, 4)
        method = pick("auto", "auto", "auto", "truncation")
        constraints = [text for text, shape in SHAPES.items() if curve in shape[2] and rng.random() < 0.5]
        if noise in ("poisson", "binomial"):
            # At virtual points, a curvature does not pass through a link.
            constraints = [text for text in constraints if "x0,x0" not in text or (method == "auto" and inputs < 4)]
        return cls(
            seed,
            curve,
            inputs,
            rows=pick(8, 15, 15, 30),
            noise=noise,
            kernel=pick(None, None, None, "RBF", "Matern72", "Additive(Matern72)"),
            method=method,
            constraints=tuple(constraints),
            features=tuple(each for each in features if rng.random() < 0.25),
        )

    @property
    def are_counts(self):
        return self.noise in ("poisson", "binomial")

    def truth(self, units):
        return CURVES[self.curve](units[:, 0]) * np.prod(1 - 0.2 * units[:, 1:], axis=1)

    def units(self, count, rng):
        """Random points of the unit cube, with any groups in the last column."""
        groups = np.resize([0, 1], (count, int("groups" in self.features)))
        return np.hstack([rng.random((count, self.inputs)), groups])

    def line(self, count):
        """Even steps along x0, through the middle of the other numbers, in the first group."""
        units = np.tile([0.5] * self.inputs + [0.0] * ("groups" in self.features), (count, 1))
        units[:, 0] = np.linspace(0, 1, count)
        return units

    def table(self, units):
        columns = {f"x{axis}": self.x_origin + self.x_unit * units[:, axis] for axis in range(self.inputs)}
        return columns | ({"kind": np.where(units[:, -1], "b", "a")} if "groups" in self.features else {})

    @property
    def held(self):
        """The other inputs of `line`."""
        return {name: column[0].item() for name, column in self.table(self.line(1)).items() if name != "x0"}

    def readings(self):
        """The points in the unit cube, y, and whatever else `fit` takes for each row."""
        rng = np.random.default_rng([self.seed, 1])
        units, weights = self.units(self.rows, rng), rng.integers(1, 5, self.rows)
        units[:2, 0] = 0, 1
        if "repeats" in self.features:
            units[:, 0] = np.round(5 * units[:, 0]) / 5
        f, facts = self.truth(units), {"weights": weights} if "weights" in self.features else {}
        if self.noise == "poisson":
            facts |= {"exposure": rng.uniform(20, 200, self.rows)} if "exposure" in self.features else {}
            y = rng.poisson(f * facts.get("exposure", 30))
        elif self.noise == "binomial":
            y, facts["trials"] = rng.binomial(40, f) / 40, np.full(self.rows, 40)
        else:
            y = self.y_unit * (f + 0.03 * rng.standard_normal(self.rows) / np.sqrt(facts.get("weights", 1)))
        if "censored" in self.features:
            limit = np.sort(y)[self.rows // 4]
            y, facts["censored"] = np.maximum(y, limit), -1 * (y < limit)
        return units, y, facts

    def observations(self):
        rng, found = np.random.default_rng([self.seed, 2]), []
        size = 30 if self.noise == "poisson" and "exposure" not in self.features else self.y_unit
        if "slopes" in self.features:
            units = self.units(3, rng)
            slopes = (self.truth(units + 1e-6 * np.eye(units.shape[1])[0]) - self.truth(units)) / 1e-6
            measured, unit = slopes + 0.1 * rng.standard_normal(3), size / self.x_unit
            found.append(cgp.Observation("D[x0] f", self.table(units), unit * measured, (0.1 * unit) ** 2))
        if "total" in self.features:
            text, unit = f"Int[x0={self.x_origin!r}..{self.x_origin + self.x_unit!r}](f)", size * self.x_unit
            measured = self.truth(self.line(200)).mean() + 0.01 * rng.standard_normal(1)
            found.append(cgp.Observation(text, self.table(self.line(1)), unit * measured, (0.01 * unit) ** 2))
        return found

    def fit(self):
        units, y, facts = self.readings()
        order = np.random.default_rng(0).permutation(self.rows) if self.is_shuffled else slice(None)
        end = self.x_origin + self.x_unit * (3 if "wide domain" in self.features else 1)
        gp = cgp.GP(
            self.constraints,
            self.kernel,
            domain={f"x{axis}": (self.x_origin, end) for axis in range(self.inputs)},
            noise_variance=(0.03 * self.y_unit) ** 2 if "given noise" in self.features else None,
            noise=self.noise,
        )
        facts = {name: column[order] for name, column in facts.items()}
        return gp.fit(
            self.table(units[order]),
            y[order],
            seed=self.seed,
            method=self.method,
            observations=self.observations(),
            **facts,
        )

    def moments(self, posterior):
        """The mean and the sd along the line, in the units of the curve."""
        prediction = posterior.predict(self.table(self.line(9)))
        return prediction.mean / self.y_unit, prediction.std / self.y_unit


@pytest.fixture(scope="module", params=SEEDS)
def problem(request):
    return Problem.random(request.param)


@pytest.fixture(scope="module")
def posterior(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cgp.ConstraintWarning)
        return problem.fit()


def assert_alike(first, second):
    (mean, sd), (other_mean, other_sd) = first, second
    assert np.max(np.abs(mean - other_mean) / np.maximum(sd, other_sd)) < MEAN_ERROR
    assert np.max([sd / other_sd, other_sd / sd]) < SD_FACTOR


def test_solve_inverts_predict(problem, posterior):
    line = problem.table(problem.line(41))
    prediction = posterior.predict(line)
    value = float(prediction.mean[25])
    above, places = prediction.exceedance(value), posterior.solve(value, "x0", problem.held, seed=0).draws
    crossed = np.mean(np.abs(places)[:, None] <= line["x0"], axis=0)
    # A draw that has changed sides has crossed. One that rises has crossed only then.
    assert np.max(np.abs(above - above[0]) - crossed) < SHARE_ERROR
    if any(each.everywhere and each.text == "D[x0] f >= 0" for each in posterior.report().constraints):
        assert np.max(crossed - (above - above[0])) < SHARE_ERROR


def test_a_maximum_is_at_least_f_at_any_row(problem, posterior):
    rows, tops = posterior.predict(problem.table(problem.readings()[0])), posterior.maximum(seed=0).value.draws
    for level in (0.1, 0.5, 0.9):
        assert np.mean(tops < rows.quantile(level).max()) < level + SHARE_ERROR


def test_a_band_holds_the_pointwise_interval(problem, posterior):
    line = problem.table(problem.line(30))
    (low, high), (inner_low, inner_high) = posterior.band(line, seed=0), posterior.predict(line).interval()
    assert np.max([low - inner_low, inner_high - high] / (inner_high - inner_low)) < 1e-6


def test_an_exceedance_falls_and_is_not_0_within_5_sd(problem, posterior):
    prediction = posterior.predict(problem.table(problem.line(5)))
    chances = np.array([prediction.exceedance(prediction.mean + k * prediction.std) for k in range(-5, 6)])
    assert np.all(np.diff(chances, axis=0) <= 0)
    if problem.noise != "binomial":
        assert 0 < chances.min() <= chances.max() <= 1


def test_suggestions_differ_and_lie_in_the_domain(problem, posterior):
    points, (low, high) = posterior.suggest(3, ("accuracy", "maximum")[problem.seed % 2], seed=0), posterior.domain.T
    assert len(np.unique(points, axis=0)) == 3
    assert np.all((low <= points) & (points <= high))


def test_what_holds_everywhere_does_so_on_a_fine_grid(problem, posterior):
    units = np.vstack([problem.line(500), problem.units(500, np.random.default_rng(0))])
    for status in posterior.report().constraints:
        if status.everywhere:
            of, sign, _ = SHAPES[status.text]
            draws = sign * posterior.sample(problem.table(units), 200, of, seed=0)
            assert draws.min() > -1e-8 * draws.max()


def test_a_saved_model_predicts_the_same(problem, posterior, tmp_path):
    posterior.save(tmp_path / "model.cgp")
    line = problem.table(problem.line(9))
    before, after = (each.predict(line, noise=True) for each in (posterior, cgp.load(tmp_path / "model.cgp")))
    assert np.max(np.abs(np.subtract(before.interval(), after.interval())) / before.std) < 0.01


@pytest.mark.slow
def test_other_units_and_another_order_of_the_rows_change_nothing(problem, posterior):
    x_unit, y_unit = (10.0 ** np.random.default_rng(problem.seed).integers(-6, 7, 2)).tolist()
    other = attrs.evolve(
        problem, x_unit=x_unit, x_origin=1e4 * x_unit, y_unit=1.0 if problem.are_counts else y_unit, is_shuffled=True
    )
    assert_alike(problem.moments(posterior), other.moments(other.fit()))


def test_a_constraint_that_every_draw_obeys_changes_nothing(problem, posterior):
    other = attrs.evolve(problem, constraints=(*problem.constraints, "f <= 1e4"))
    assert_alike(problem.moments(posterior), other.moments(other.fit()))
