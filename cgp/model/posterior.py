"""A fitted model."""

import os
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from cgp import limits
from cgp.audit.outputs import kernels_of
from cgp.audit.report import Report
from cgp.coding import POPULATION, as_positions
from cgp.constrain.truncation.evidence import log_evidence
from cgp.errors import InputError, warn
from cgp.examine.plain import linearised
from cgp.kernels.warped import unwarped
from cgp.language.interpreter import Affine
from cgp.language.statements import read_operator
from cgp.language.unknowns import WithOffset, unknowns_in
from cgp.learn.priors import as_asked
from cgp.model.framing import Inputs
from cgp.model.population import Population
from cgp.model.prediction import Marginals, Prediction, summary
from cgp.operators.formulas import evaluate_at
from cgp.parallel import chunks, single_threaded
from cgp.questions import bands, crossings, design, extrema, failure
from cgp.questions.display import html_table
from cgp.questions.estimate import Estimate
from cgp.questions.quantity import Quantity
from cgp.questions.space import Space
from cgp.solver import regions
from cgp.solver.blend import Blend
from cgp.solver.candidates import candidate_sites
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Problem, Sites
from cgp.solver.process import Process, Readings
from cgp.solver.search import searched_rules
from cgp.specify.assembly import check_smoothness
from cgp.specify.outputs import by_output
from cgp.specify.readings import new_sizes
from cgp.specify.specification import Specification
from cgp.validation import Seed, as_floats, as_variances, check_at_least, check_fraction, checked, generator

_CHUNK = 2000
_POINTS_FOR_A_PROFILE = 12


@attrs.frozen(eq=False, repr=False)
class Posterior:
    """The distribution of f given the data and the constraints. `GP.fit` and `load` make one.

    Points are an (m, d) array, or a data frame whose columns are matched by name. Without their column of groups,
    or with None for the group in `at`, an answer is about the mean curve of the population that the groups come from.
    With several outputs `of` names one, and `kernel`, `noise_variance`, `mean` and `data` are dicts by their names.
    """

    _specification: Specification
    _process: Process
    _report: Report

    def __repr__(self) -> str:
        points = sum(map(len, self.virtual_points))
        return f"Posterior({list(self.constraints)}, {self._report.rows} rows, {points} virtual points, {self.kernel})"

    def _repr_html_(self) -> str:
        return html_table(f"Posterior of {self.response}") + self._report._repr_html_()

    @property
    def kernel(self) -> Any:
        """The kernel with its fitted values: the central ones where several are averaged, on the scales found."""
        if self.outputs:
            return self._for_each_output(kernels_of(self._specification, self._process).values())
        return as_asked(self._process.central.theta.kernel)

    @property
    def noise_variance(self) -> Any:
        """The given noise variance or variances of y; or the fitted one, averaged over the rows where it varies."""
        if self.outputs:
            return self._for_each_output(each.noise_variance for each in self._report.outputs)
        given, fitted = self._specification.observations[0].noise_variance, self._report.noise_variance
        if np.ndim(given):
            return given.copy()
        return self._process.central.theta.noise[0] if fitted is None else fitted

    @property
    def mean(self) -> Any:
        """The prior mean: the fitted constant, or what was given. That of an output is the centre of its prior."""
        central, given = self._process.central, self._specification.mean
        if self.outputs:
            means = zip(by_output("mean", given, self.outputs), self._specification.scope.outputs, strict=True)
            return self._for_each_output(output.centre if own is None else own for own, output in means)
        return float(central.problem.link.from_latent(np.array(central.theta.level))) if given is None else given

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self._specification.scope.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs, if the model was given any."""
        return self._specification.scope.output_names

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The names of the groups, for each input that holds groups. `data` and `domain` give a group by position."""
        return {self.inputs[axis]: levels for axis, levels in self._specification.scope.levels.items()}

    @property
    def dates(self) -> tuple[str, ...]:
        """The inputs that hold dates. `data` and `domain` give those in days since 1970."""
        return tuple(self.inputs[axis] for axis in sorted(self._specification.scope.dates))

    @property
    def response(self) -> str:
        """The name of y."""
        return self._specification.scope.response

    @property
    def domain(self) -> np.ndarray:
        """The (d, 2) lows and highs of the box in which the constraints were imposed."""
        return self._specification.domain.copy()

    @property
    def data(self) -> Any:
        """X and y. A saved model keeps a sample of 5,000 rows, where there were more."""
        if self._has_several_outputs:
            return {name: self._about(name).data for name in self.outputs}
        rows = self._specification.observations[0]
        return self._marked(rows.X.copy()), rows.y.copy()

    @property
    def constraints(self) -> tuple[str, ...]:
        """The texts of the constraints."""
        return tuple(constraint.text for constraint in self._specification.constraints)

    @property
    def virtual_points(self) -> list[np.ndarray]:
        """The (n, d) points at which each constraint is imposed. One that holds everywhere has none."""
        sites = self._process.imposed
        owners = np.array([rule.owner for rule in self._problem.rules], dtype=int)[sites.which]
        given = [constraint.at for constraint in self._specification.constraints]
        points = sites.points[:, : len(self.inputs)]
        return [self._marked(points[owners == i] if at is None else at.copy()) for i, at in enumerate(given)]

    @property
    def log_constraint_probability(self) -> float:
        """log p(C | Y): how probable the inequalities were at their virtual points, given data and equations.

        Under projection it is the log of the share of the draws that obeyed without being moved.
        """
        return self._report.log_constraint_probability

    @property
    def unknowns(self) -> dict[str, Estimate]:
        """An `Estimate` of each `Unknown`, by name. Their draws are joint, position by position."""
        draws = self._process.draws if isinstance(self._process, Blend) else {}
        return {name: Estimate(own, name) for name, own in draws.items()}

    def report(self) -> Report:
        """What the fit achieved."""
        return self._report

    @checked
    def predict(
        self,
        X: Any,
        of: str = "f",
        *,
        noise: Any = False,
        trials: Any = None,
        exposure: Any = None,
        weights: Any = None,
        gaussian: bool = False,
        n_jobs: int | None = None,
    ) -> Prediction:
        """The distribution of f, or of any operator of it, at each point.

        Args:
            X: The points. Any outside the domain give a warning, since no constraint was imposed there.
            of: An operator, such as `"D[x0] f"`.
            noise: True predicts a new measurement: with the mean noise variance, where each row had its own.
                A number, or one for each point, is the new measurement's variance.
            trials: Those of that measurement, under binomial noise. The default is the median of the data's.
            exposure: That of a new count, which is then given as a rate: the count over this exposure.
            weights: The precision of a new reading, on the scale of those in the fit. The default is their median.
            gaussian: Take quantiles from a normal with the same mean and variance (Da Veiga and Marrel). That is
                quicker, but its intervals can cross a bound.
            n_jobs: Workers for joblib.
        """
        points, quantity, offset = self._locate(X, of)
        sizes = {"trials": trials, "exposure": exposure, "weights": weights}
        readings = self._readings(noise, sizes, quantity, points)
        process = Population.of(self._process, points, is_a_new_group=noise is True)
        marginals = Marginals(process, quantity.operator, points, readings, n_jobs)
        (mean, std), ends = np.vsplit(marginals.compute(summary, uses_draws=False), [2])
        asked, inputs = Quantity(process, quantity, self._name_of(of)), Inputs.of(X, points, self._specification)
        return Prediction(
            mean + offset, std, None if gaussian else marginals, offset, asked, inputs, readings.are_noisy, ends
        )

    @checked
    def exceedance_probability(self, X: Any, threshold: Any, of: str = "f", *, noise: Any = False) -> np.ndarray:
        """The probability at each point that f, or an operator of it, lies above `threshold`."""
        return self.predict(X, of, noise=noise).exceedance(threshold)

    @checked
    def sample(self, X: Any, n: int = 1, of: str = "f", *, seed: Seed = None) -> np.ndarray:
        """n joint draws at m points, of shape (n, m). They reuse those of the fit: for more, raise `draws`."""
        check_at_least("n", n, 0)
        (points, quantity, offset), rng = self._locate(X, of), generator(seed)
        limits.JOINT_POINTS.check(len(points))
        limits.DRAWN_VALUES.check(n * len(points))
        with single_threaded():
            return offset + Population.of(self._process, points).sample(quantity.operator, points, n, rng)

    @checked
    def mode(self, X: Any, of: str = "f") -> np.ndarray:
        """The function that obeys the constraints and lies nearest to the mean of the central model."""
        points, quantity, offset = self._locate(X, of)
        result, process = offset.copy(), Population.of(self._process, points)
        with single_threaded():
            for part in chunks(len(points), _CHUNK):
                result[part] += process.mode(quantity.operator, points[part])
        return result

    @checked
    def solve(
        self, value: float, along: str | int | None = None, at: Any = None, of: str = "f", *, seed: Seed = None
    ) -> Estimate | crossings.Crossings:
        """The input at which f first reaches `value`, going up from the low end of the domain.

        Args:
            value: The value to reach, from below or from above.
            along: The input to solve for. It may be left out where only one could be meant.
            at: Where the other inputs are held, as `{"name": value}`. With a group left out, the result is a mapping
                from each group to its `Estimate`.
            of: An operator, such as `"D[x0] f"`.
            seed: Fixes the result.
        """
        axis, line = crossings.line_through(self._space, along, at)
        self._warn_outside(line.box.T)
        with single_threaded():
            return crossings.solve(
                self._asked(of, line.box.T), line, axis, float(as_floats("value", value)), generator(seed)
            )

    @checked
    def maximum(self, of: str = "f", *, at: Any = None, seed: Seed = None) -> extrema.Extremum:
        """The greatest value in the domain as `.value`, and its place as `.location`. `at` holds some of the inputs."""
        space = self._holding(at)
        with single_threaded():
            return extrema.extremum(self._asked(of, space.box.T), space, 1, generator(seed))

    @checked
    def minimum(self, of: str = "f", *, at: Any = None, seed: Seed = None) -> extrema.Extremum:
        """The least value in the domain as `.value`, and its place as `.location`. `at` holds some of the inputs."""
        space = self._holding(at)
        with single_threaded():
            return extrema.extremum(self._asked(of, space.box.T), space, -1, generator(seed))

    @checked
    def band(self, X: Any, level: float = 0.95, of: str = "f", *, seed: Seed = None) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of a band that holds f at all of the points at once, with this probability."""
        check_fraction("A band's level", level)
        points = self._locate(X, of)[0]
        with single_threaded():
            return bands.band(self._asked(of, points), points, level, generator(seed))

    @checked
    def failure_probability(
        self, X: Any, *, above: Any = None, below: Any = None, of: str = "f", seed: Seed = None
    ) -> Estimate:
        """The share of the scenarios in which f passes a limit, with the uncertainty that comes from not knowing f.

        Args:
            X: The scenarios: points that you sampled from the distribution of the inputs.
            above: A scenario fails if f is greater than this: one number, or one for each scenario.
            below: A scenario fails if f is less than this. With both, either is a failure.
            of: An operator, such as `"D[x0] f"`.
            seed: Fixes the result.
        """
        points = self._locate(X, of)[0]
        with single_threaded():
            return failure.failure_probability(self._asked(of, points), points, above, below, generator(seed))

    @checked
    def suggest(
        self, n: int = 1, goal: str | float = "accuracy", *, of: str = "f", at: Any = None, seed: Seed = None
    ) -> np.ndarray:
        """The (n, d) points to measure next, the most useful first. `columns` gives their groups and dates by name.

        Args:
            n: How many will be measured before the next fit.
            goal: "accuracy" over the whole domain, "maximum", "minimum", or a limit whose crossing is to be located.
            of: The output that will be measured, where there are several.
            at: Inputs to hold, as `{"name": value}`.
            seed: Fixes the result.
        """
        check_at_least("n", n, 1)
        own = self._only(of)
        space = self._holding(at)
        if np.any(space.box[list(self._specification.scope.levels)] == POPULATION):
            raise InputError("A measurement is made in one group: name it in at, or leave it out to have it chosen.")
        with single_threaded():
            return self._marked(design.suggestions(own._asked("f", space.box.T), space, n, goal, generator(seed)))

    def columns(self, X: Any, *, own_types: bool = False) -> dict[str, Any]:
        """Points as a list for each input, with groups by name and dates as ISO text.

        With `own_types` each is an array, in which dates are datetime64.
        """
        columns = zip(self._specification.codings, self._specification.points("X", X).T, strict=True)
        return {each.name: each.in_own_type(column) if own_types else each.values(column) for each, column in columns}

    @checked
    def to_spline(self, *, of: str = "f", at: Any = None) -> Any:
        """The mean as a cubic SciPy spline in your units: a `BSpline` along one number, or an `NdBSpline` along more.

        It keeps every constraint that holds everywhere. Where the draws are not splines themselves, it follows the
        mean to within 0.03 sd. It takes the numbers that vary, in the order of `inputs`, with dates in days since
        1970. It is NaN outside the box around the domain and the data.

        Args:
            of: The output, where there are several.
            at: Inputs to hold, as `{"name": value}`, so that at most three numbers vary. With a group left out, the
                result is a dict from each group to its spline.
        """
        from cgp.model.mean_spline import mean_spline

        space = self._only(of)._space.holding(self._space.read(at))
        is_outside = (space.box[:, 0] < self.domain[:, 0]) | (space.box[:, 1] > self.domain[:, 1])
        is_outside[list(self._specification.scope.levels)] = False
        for axis in np.flatnonzero(is_outside)[:1]:
            raise InputError(
                f"A spline covers only the domain, and {space.place(space.box[:, 0], [axis])} lies outside."
            )
        with single_threaded():
            return mean_spline(self._process, space, self._report)

    def constraint_probability(self, X: Any) -> np.ndarray:
        """The paper's p̂_c,i, of shape (m, constraints): the probability that each holds at each point.

        It is 1 outside a constraint's region. For an equation it is the probability of a residual within 1% of the
        operator's scale, and for a chain such as `-f <= D[x0] f <= f` it is the lesser of its links.
        """
        points, problem = self._specification.points_or_population(X), self._problem
        result, process = np.ones((len(points), len(self.constraints))), Population.of(self._process, points)
        with single_threaded():
            for index, rule in enumerate(problem.rules):
                inside = np.flatnonzero(regions.contains(rule.relation.region, points, problem.domain))
                for part in chunks(len(inside), _CHUNK):
                    rows = inside[part]
                    sites = Sites.of([(index, problem.on_output(points[rows]))], problem.inputs)
                    holds = process.holding_probability(sites)
                    result[rows, rule.owner] = np.minimum(result[rows, rule.owner], holds)
        return result

    @checked
    def bounds(self, X: Any, of: str = "f") -> tuple[np.ndarray, np.ndarray]:
        """The tightest bounds that the constraints state on exactly this operator, infinite where there is none."""
        points = self._specification.points_or_population(X)
        return self._asked(of, points).bounds(points)

    def unconstrained(self) -> "Posterior":
        """The posterior from the same data and hyperparameters, without any constraint."""
        specification = attrs.evolve(self._specification, constraints=())
        with single_threaded():
            process = self._process.unconstrained()
        blank: dict[str, Any] = {"constraints": (), "conflict_details": (), "history": (), "mixed": True}
        blank |= {"sampler": None, "effective_sample_size": None, "log_constraint_probability": 0.0}
        return Posterior(specification, process, attrs.evolve(self._report, **blank))

    @checked
    def slack_profile(self, variances: Any, *, seed: Seed = None) -> np.ndarray:
        """log p(Y | C) for each σ_v² in `variances`, at the central hyperparameters and the present virtual points.

        A constraint that holds everywhere stands at a dozen even points for each input.
        It tends to fall as σ_v grows
        if the inequalities are true, and to rise if the data contradict them.
        """
        slacks, common = as_variances("variances", variances), int(generator(seed).integers(2**63))
        process = self._process.parts[0] if isinstance(self._process, Blend) else self._process
        problem, model, equations = process.problem, process.central, process.members[0].equations
        guaranteed = [
            index
            for index in searched_rules(problem)
            if self._report.constraints[problem.rules[index].owner].everywhere
        ]
        even = candidate_sites(problem.without_data(), guaranteed, _POINTS_FOR_A_PROFILE * problem.inputs, seed=0)
        sites = self._process.imposed[~problem.is_equation(self._process.imposed)] + even
        with single_threaded():
            model = model if model.problem.link.is_identity else linearised(model, problem)
            central = Conditional.of_model(model, equations).extended(sites)
            return np.reshape([log_evidence(central, slack, common) for slack in slacks.ravel().tolist()], slacks.shape)

    def plot(self, **options: Any) -> Any:
        """A matplotlib figure of the fit: short for `cgp.plot.fit(posterior, **options)`."""
        from cgp import plot

        return plot.fit(self, **options)

    @checked
    def save(self, path: str | os.PathLike) -> None:
        """Write a model file, which holds no pickle and no code. A failed save leaves an older file whole."""
        from cgp.storage import files

        files.write(path, files.Contents(self._specification, self._process, self._report))

    @property
    def _problem(self) -> Problem:
        return self._process.problem

    @property
    def _space(self) -> Space:
        """The domain, with the warps that the report names."""
        bent = [axis for axis, scale in enumerate(self._report.scales) if scale.kind != "linear"]
        warps = {warp.axis: warp for warp in unwarped(self._process.central.theta.kernel)[1] if warp.axis in bent}
        return Space(self._specification.scope, self._specification.codings, self.domain, warps)

    @property
    def _has_several_outputs(self) -> bool:
        return bool(self.outputs) and self.response not in self.outputs

    def _for_each_output(self, values: Iterable[Any]) -> Any:
        named = dict(zip(self.outputs, values, strict=True))
        return named if self._has_several_outputs else named[self.response]

    def _about(self, of: str) -> "Posterior":
        """The same posterior, in which f and y are the first output that `of` reads."""
        if not self._has_several_outputs:
            return self
        code = self._problem.outputs_in(self._quantity(of).operator)[0]
        own, found = self._specification.about(self.outputs[code]), self._report.outputs[code]
        outliers = tuple(np.flatnonzero(np.isin(own.facts["row"], found.outliers)).tolist())
        return Posterior(own, self._process, attrs.evolve(self._report, rows=found.readings, outliers=outliers))

    def _only(self, of: str) -> "Posterior":
        """The same, for an `of` that must be f or an output as it is."""
        own = self._about(of)
        if own._quantity(of) != own._quantity("f"):
            raise InputError(f"Here of must name {'one output' if self.outputs else 'f'}, and not {of!r}.")
        return own

    def _marked(self, points: np.ndarray) -> np.ndarray:
        return as_positions(points, self._specification.codings)

    def _holding(self, at: Any) -> Space:
        space = self._space.holding(self._space.read(at))
        self._warn_outside(space.box.T)
        return space

    def _asked(self, of: str, points: np.ndarray | None = None) -> Quantity:
        process = self._process if points is None else Population.of(self._process, points)
        return Quantity(process, self._quantity(of), self._name_of(of))

    def _name_of(self, of: str) -> str:
        return self.response if of.strip() == "f" else of

    def _quantity(self, of: str) -> Affine:
        quantity = read_operator(f"`{of}`" if of in self.outputs else of, self._specification.scope)
        check_smoothness(as_asked(self._process.central.theta.kernel), quantity.operator, of)
        if unknowns_in(quantity.known):
            return Affine(WithOffset.of(quantity.operator, quantity.known))
        return quantity

    def _locate(self, X: Any, of: str) -> tuple[np.ndarray, Affine, np.ndarray]:
        """The points, the meaning of `of`, and its known part at the points."""
        points, quantity = self._specification.points_or_population(X), self._quantity(of)
        self._warn_outside(points)
        return points, quantity, evaluate_at(quantity.known, points, repr(of))

    def _warn_outside(self, points: np.ndarray) -> None:
        low, high = self.domain.T
        rounding = 1e-9 * (high - low)
        outside = (points < low - rounding) | (points > high + rounding)
        outside[:, list(self._specification.scope.levels)] = False
        if self.constraints and outside.any():
            axis = outside.any(axis=0).argmax()
            coding = self._specification.codings[axis]
            ends = [coding.text(end) if coding.is_date else f"{end:.10g}" for end in (low[axis], high[axis])]
            warn(
                f"{outside.any(axis=1).sum()} of {len(points)} points lie outside the domain ({self.inputs[axis]} "
                f"runs from {ends[0]} to {ends[1]}), where the constraints are not imposed. "
                "Fit with a wider domain."
            )

    def _readings(self, noise: Any, sizes: dict[str, Any], quantity: Affine, points: np.ndarray) -> Readings:
        """The noise of new measurements at the points."""
        for name in (name for name, given in sizes.items() if given is not None and noise is not True):
            raise InputError(f"{name} describes a new reading, so it needs noise=True.")
        count, problem, scope = len(points), self._problem, self._specification.scope
        exact = attrs.evolve(Readings.exact(count), points=points)
        if noise is not True:
            variances = as_variances("noise", noise)
            if variances.shape not in ((), (count,)):
                raise InputError(f"noise must be True, one variance, or {count} of them, not shape {variances.shape}.")
            return attrs.evolve(exact, variance=np.broadcast_to(variances, count))
        if quantity.operator in map(
            scope.output, np.unique(self._specification.facts.get("output", ())).astype(int).tolist()
        ):
            weights = new_sizes(self._specification, problem, sizes, count)[1]
            return attrs.evolve(exact, series=0, weights=weights).of_output(problem, quantity.operator)
        for index, series in enumerate(problem.series):
            if series.operator == quantity.operator and (len(series.values) or series.noise is not None):
                trials, weights = new_sizes(self._specification, self._problem, sizes, count)
                return attrs.evolve(exact, series=index, trials=trials, weights=weights)
        raise InputError("noise=True needs measurements of this same operator. Give the variance instead: noise=0.01.")


@checked
def load(
    path: str | os.PathLike, symbols: Any = None, *, kernels: Any = None, operators: Any = None, noises: Any = None
) -> Posterior:
    """Open a model file. It holds no code, so whatever was passed to the model as a Python object is given again.

    Args:
        path: A file written by `Posterior.save`.
        symbols: The functions among the model's symbols, by name. Its numbers are in the file.
        kernels: Kernel classes that no installed plugin registers, by class name.
        operators: The model's `operators`.
        noises: A noise model that no installed plugin registers, or that has settings, by class name.
    """
    from cgp.storage import files

    with single_threaded():
        return Posterior(*files.read(path, files.Supplied(symbols, kernels, operators, noises)))
