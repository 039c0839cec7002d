"""The model: what is known about f before any data."""

import contextlib
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from cgp import limits, registry
from cgp.constrain.demands import Options
from cgp.errors import InputError, suggest
from cgp.kernels.base import Kernel
from cgp.kernels.text import read_kernel
from cgp.model.fitting import fit
from cgp.model.posterior import Posterior
from cgp.noise.base import Noise
from cgp.parallel import single_threaded
from cgp.sampling.problem import Sampler
from cgp.solver.state import Search
from cgp.specify.constants import sized
from cgp.specify.inputs import Constraint, Observation
from cgp.specify.planning import Wishes
from cgp.specify.readings import noise_family, with_facts
from cgp.specify.scales import checked_scales
from cgp.specify.specification import Prior, specify
from cgp.validation import Seed, check_at_least, check_fraction, checked, generator

_P_TARGET = 0.99
_METHODS = ("auto", "projection", "truncation")
_WAYS = ("auto", "mle", "constrained_mle", "average")


@attrs.frozen(eq=False, init=False, repr=False)
class GP(Prior):
    """A Gaussian process that obeys constraints. What you give is fixed, and what you leave out is estimated.

    Every number is in your own units.

    Args:
        constraints: Texts such as `"D[x0] f >= 0"`, or `Constraint` objects.
        kernel: A `Kernel`, a registered name, or a text such as "Additive(RBF)".
            The default has a derivative to spare for the constraints.
        domain: Where the constraints hold: `[(low, high), …]`, or `{"name": (low, high)}`. The default is the
            data's bounding box. With a frame, a mapping may leave inputs out; with an array, it names the columns.
        symbols: Numbers, functions from (n, d) to (n,), or `Unknown` constants, for the texts to use by name.
        mean: The prior mean: a number, or a text such as `"2*x0 + 1"`. The default is an estimated constant.
        noise_variance: Of the measurements: one number, or one for each row.
        virtual_noise_variance: The paper's σ_v², the slack of the constraints: one number, or one for each.
            The default is tiny on the scale of the data.
        operators: `Operator` functions by name, for use in the texts without packaging them as a plugin.
        scales: "auto" learns a warp of each input and a power of a positive f, unless you give a kernel parameter.
            Or "linear" or "log" for all; or a mapping from the name of an input, or of y, to one of the three.
        noise: "auto" has a spread that may follow f or an input. Or "normal" for one spread, "robust", "correlated",
            "binomial", "poisson", a plugin's name, or a `Noise`.
        outputs: The names of several unknown functions, which the texts use in place of f. Each has its own kernel
            parameters and noise. `mean` and `noise_variance` may then be mappings from those names.
    """

    scales: str | dict[str, str] = attrs.field(converter=checked_scales)
    noise: Any

    @checked
    def __init__(
        self,
        constraints: str | Constraint | Sequence[str | Constraint] = (),
        kernel: Kernel | str | None = None,
        domain: Any = None,
        symbols: Mapping[str, Any] | None = None,
        mean: numbers.Real | float | str | Mapping[str, Any] | None = None,
        noise_variance: Any = None,
        virtual_noise_variance: Any = None,
        *,
        operators: Mapping[str, Callable] | None = None,
        scales: str | Mapping[str, str] = "auto",
        noise: str | Noise | type[Noise] = "auto",
        outputs: Any = None,
    ) -> None:
        if isinstance(kernel, str):
            kernel = read_kernel(kernel)
        given = constraints, kernel, domain, symbols, mean, noise_variance, virtual_noise_variance, operators
        noise_family(noise)
        self.__attrs_init__(*given, outputs, scales, noise)

    def __repr__(self) -> str:
        options = {name: getattr(self, name) for name in ("kernel", "mean", "noise_variance")}
        options |= {name: getattr(self, name) for name in ("scales", "noise") if getattr(self, name) != "auto"}
        shown = [f", {name}={value!r}" for name, value in options.items() if value is not None and not np.ndim(value)]
        shown += [f", outputs={list(self.outputs)}"] * bool(self.outputs)
        return f"GP({[constraint.text for constraint in self.constraints]}{''.join(shown)})"

    @checked
    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        seed: Seed = None,
        method: Literal["auto", "projection", "truncation"] | str = "auto",
        trials: Any = None,
        weights: Any = None,
        exposure: Any = None,
        censored: Any = None,
        p_target: float | None = None,
        max_points: int | None = None,
        candidates: Any = None,
        search: str | Search | None = None,
        sampler: str | Sampler | None = None,
        draws: int | None = None,
        hyperparameters: Literal["auto", "mle", "constrained_mle", "average"] | str = "auto",
        observations: Observation | Sequence[Observation] | None = None,
        start: Posterior | None = None,
        names: Sequence[str] | None = None,
        progress: bool | Callable[[int, float], Any] | None = False,
        n_jobs: int | None = None,
    ) -> Posterior:
        """The posterior given the data and the constraints. The model itself does not change.

        Args:
            X: The inputs: an (n, d) array or a data frame. It may be left out where equations or observations suffice.
            y: The n measurements of f. For several outputs, a frame or a mapping with a column for each that was
                measured, and NaN where it was not. `weights` and `censored` may then have such columns too.
            seed: Fixes the result.
            method: "projection" moves each unconstrained draw to the nearest function that obeys. "truncation" is the
                paper's posterior. "auto" is projection, unless you speak of the paper's method: by `p_target`,
                `max_points`, `candidates`, `search`, `sampler`, `start`, "constrained_mle", a constraint's points or
                slack, or a kernel with every parameter given.
            trials: Under binomial noise, how many trials each share in y comes from: one number, or one for each row.
            weights: The relative precision of each row, such as the number of readings that it is the mean of.
                A row of weight 0 is left out. A given `noise_variance` is divided by its row's weight.
            exposure: Under Poisson noise, the time or the amount behind each count. f is the rate for one unit.
            censored: For each row: -1 if the reading was below y, 1 if it was above y, and 0 if it is y.
            p_target: The probability with which each constraint should hold at each candidate: by default 0.99.
            max_points: The most virtual points that the search may add. The default is from 60 to 400, by the number
                of inputs and rows. Equations may take as many again: by default 1,200.
            candidates: The points to search among, or their number. The default also covers the faces and corners
                of the domain and the data's own points, and is refined around the worst.
            search: "greedy" (Algorithm 3, the default), "shared" (Algorithm 2), "moments", "correlation_free",
                "differential_evolution", a plugin's name, or a `Search`.
            sampler: A name, as for `TruncatedNormal.sample`, or a `Sampler`.
            draws: How many draws stand for the posterior. Projection makes from 1,216 to 2,048, by the inputs.
                Truncation aims for an effective 4,000, falling to 1,600 where there are many virtual points.
            hyperparameters: "mle" maximises p(Y | θ), and "constrained_mle" maximises p(Y, C | θ). "average" averages
                the posterior over θ. So does "auto", unless the points of a PDE make that too dear.
            observations: Measurements of other operators of f.
            start: An earlier posterior, whose virtual points are kept for the constraints with the same text.
            names: Names for the columns of an array X, and then for y, to use in the texts.
            progress: Show a progress bar on stderr; or a function to call with the number of points and the least p̂.
            n_jobs: Workers for joblib. The result does not depend on it.
        """
        speaks_of_truncation = any(
            each is not None for each in (p_target, max_points, candidates, search, sampler, start)
        )
        target_was_set, p_target = (
            p_target is not None or max_points is not None,
            _P_TARGET if p_target is None else p_target,
        )
        check_fraction("p_target", p_target)
        if max_points is not None:
            check_at_least("max_points", max_points, 0)
            limits.VIRTUAL_POINTS.check(max_points)
        if draws is not None:
            check_at_least("draws", draws, 1)
            limits.DRAWN_VALUES.check(draws * 20)
        if isinstance(candidates, bool | float | str):
            raise InputError(f"candidates must be an array of points or a whole number, not {candidates!r}.")
        for name, given, known in (("hyperparameters", hyperparameters, _WAYS), ("method", method, _METHODS)):
            if given not in known:
                raise InputError(f"Unknown {name} {given!r}.{suggest(given, known)}")
        if method == "projection" and (sampler not in (None, "auto") or search not in (None, "greedy")):
            raise InputError(
                "Projection has no sampler, and only the greedy search: leave them out, or use truncation."
            )
        inherited = {} if start is None else dict(zip(start.constraints, start.virtual_points, strict=True))
        with single_threaded(), _progress(progress, p_target) as (on_round, on_stage):
            specification = specify(self, X, y, observations, names)
            facts = {"weights": weights, "exposure": exposure, "censored": censored}
            specification = sized(with_facts(specification, facts))
            options = Options(
                rng=generator(seed),
                p_target=p_target,
                max_points=max_points,
                refine=isinstance(candidates, int | None),
                search=registry.resolve("search", "greedy" if search is None else search),
                sampler=registry.resolve("sampler", "auto" if sampler is None else sampler),
                draws=draws,
                hyperparameters=hyperparameters,
                n_jobs=n_jobs,
                on_round=on_round,
                on_stage=on_stage,
                target_was_set=target_was_set,
            )
            wishes = Wishes(method, speaks_of_truncation, self.scales, self.noise, trials, candidates, inherited)
            posterior = fit(specification, wishes, options)
        posterior.report().warn()
        return posterior


@contextlib.contextmanager
def _progress(progress: Any, p_target: float) -> Iterator[tuple[Callable[[int, float], Any], Callable[[str], Any]]]:
    """What to tell of each round of a search, and of each stage."""
    if callable(progress) or not progress:
        yield progress or (lambda points, least: None), lambda stage: None
        return
    from tqdm import tqdm

    with tqdm(desc="estimating hyperparameters", bar_format="{desc} [{elapsed}]", leave=False) as bar:

        def on_round(points: int, least: float) -> None:
            bar.set_description_str(f"{points} virtual points, least p {least:.3f} (target {p_target:g})")

        yield on_round, bar.set_description_str
