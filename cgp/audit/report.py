"""What a fit achieved, in figures and in words."""

import html
import math
import textwrap

import attrs

from cgp.errors import COARSE_QUADRATURE, warn

_SERIOUS_BREACH, _SERIOUS_BREACH_OF_DRAWS = 0.1, 0.4
"""As shares of the standard deviation of y. Draws stray further than their mean, most of all far from the data."""
_SLIGHT = 0.2
"""Below this share of a serious breach, one is not worth a warning unless the user set a target."""
_SLIGHT_VARIATION = 0.1
_FEW_DRAWS = 100
_INPUTS_BEYOND_SPLINES = 4
_LISTED_ROWS = 10
_LONGEST_LINE = 600
"""Hundreds of inputs are cut short in print. The fields hold them all."""
_NOISES = {"normal": "", "growing": "grows with f; on average, "}
_METHODS = {
    "mle": "maximum likelihood",
    "constrained_mle": "maximum likelihood of the data and the constraints",
    "map": "the most probable under weak priors",
    "residual": "those that solve the equations best",
    "average": "averaged over {} draws; the central values are shown",
}


@attrs.frozen
class Status:
    """How far one constraint holds."""

    text: str
    points: int
    """Its number of virtual points."""
    reached: bool
    """Whether it met its target. One with fixed points has none to miss."""
    least_probability: float | None
    """The least p̂ on the candidates, if it was searched."""
    unseen_probability: float | None
    """The least p̂ on random points that the search never saw."""
    unseen_share: float | None
    """The share of those points where p̂ is at least `p_target`."""
    residual: float | None
    """For an equation, the largest root-mean-square residual on such points, in the equation's own units."""
    everywhere: bool = False
    """Whether it holds at every point of its region, for every draw."""
    breach: float | None = None
    """For an inequality, how far the mean breaks it where that is worst, in the units of y."""
    breach_of_draws: float | None = None
    """The same for a draw, on average."""
    checked: bool = True
    """False if no unseen point of its region could be found to check it on."""


@attrs.frozen
class Conflict:
    """A constraint that is contradicted."""

    text: str
    point: tuple[float, ...]
    """Where it fails worst."""
    rows: tuple[int, ...]
    """The rows of the data most at odds with it, counted from 0, and on through any observations."""
    rival: str | None
    """The constraint that contradicts it, where the data do not."""
    place: str | None = None
    """The point in words, with groups and dates by name."""


@attrs.frozen
class Scale:
    """The scale on which an input, or the response, was modelled."""

    name: str
    kind: str
    """One of "linear", "log", "reversed log", "two-sided log", "power" or "logit"."""
    parameter: float | None = None
    """For the log of an input, the value that distances are measured from; for a power, that power."""

    def __str__(self) -> str:
        if self.parameter is None:
            return f"{self.name} {self.kind}"
        if self.kind == "power":
            return f"{self.name} to the power {self.parameter:.2f}"
        if self.kind == "reversed log":
            return f"log({self.parameter:.6g} - {self.name})"
        return f"log({self.name} {'-' if self.parameter > 0 else '+'} {abs(self.parameter):.6g})"


@attrs.frozen
class OutputFit:
    """What was found for one of several outputs."""

    name: str
    readings: int
    kernel: str
    noise_variance: float | None
    outliers: tuple[int, ...]
    """The rows in which its reading does not fit the rest, counted from 0."""

    def __str__(self) -> str:
        if not self.readings:
            return f"{self.name}: not measured; {self.kernel}"
        return (
            f"{self.name}: {self.readings} readings, noise sd {math.sqrt(self.noise_variance or 0):.4g}; {self.kernel}"
        )


@attrs.frozen
class Compressed:
    """How many rows were compressed."""

    points: int
    """The number of inducing points."""
    error: float
    """The standard deviation that they leave out, as a share of the posterior's."""


@attrs.frozen
class Constant:
    """What was found of an unknown constant."""

    name: str
    median: float
    lower: float
    upper: float
    """The ends of its 95% interval."""
    low: float
    high: float
    """The ends of its range."""
    determined: bool
    """False if that interval covers much of the range."""
    presses_on: tuple[str, ...]
    """Which of the ends, "low" and "high", the interval reaches."""

    def __str__(self) -> str:
        return f"{self.name} = {self._shown(self.median)} (95% interval {self._interval})"

    @property
    def warnings(self) -> list[str]:
        """A sentence, if the range has a say in the result."""
        stated = f"its range, {self.low:g} to {self.high:g}"
        if not self.determined:
            side = "above" if "low" in self.presses_on else "below"
            bound = f" They only bound it from {side}." * (len(self.presses_on) == 1)
            return [
                f"The data do not determine {self.name!r}: its 95% interval, {self._interval}, covers much of "
                f"{stated}.{bound} Measure more, or state more of what is known."
            ]
        return [
            f"{self.name!r} presses on the {end} end of {stated}: its 95% interval is {self._interval}. "
            "Widen the range, unless no value past that end is possible."
            for end in self.presses_on
        ]

    @property
    def _interval(self) -> str:
        return f"{self._shown(self.lower)} to {self._shown(self.upper)}"

    def _shown(self, value: float) -> str:
        """With enough digits to tell the ends of the interval apart."""
        width = self.upper - self.lower
        digits = math.ceil(math.log10(abs(value) / width)) + 2 if value and width else 0
        return f"{float(f'{value:.{max(digits, 3)}g}'):.15g}"


@attrs.frozen(repr=False)
class Report:
    """The figures of a fit. Print it, or show it in a notebook."""

    inputs: tuple[str, ...]
    response: str
    rows: int
    kernel: str
    noise_variance: float | None
    hyperparameters: str
    """How they were chosen: "mle", "constrained_mle", "average", "map" where "auto" could not afford to average,
    or "residual" where they were chosen to solve the equations."""
    components: int
    constraints: tuple[Status, ...]
    """One `Status` for each constraint."""
    conflict_details: tuple[Conflict, ...]
    """One `Conflict` for each contradiction."""
    p_target: float
    budget_spent: bool
    search: str
    history: tuple[tuple[int, float], ...]
    """The number of virtual points and the least p̂, for each round of the search."""
    sampler: str | None
    """The sampler that made the final draws; None where no inequality needed any."""
    effective_sample_size: float | None
    mixed: bool
    log_constraint_probability: float
    log_probability_error: float
    jitter: float
    """The most that was added to a covariance's diagonal to factor it, as a share of the prior variance."""
    coarse_quadrature: bool
    method: str = "truncation"
    """Either "projection" or "truncation"."""
    scales: tuple[Scale, ...] = ()
    """One `Scale` for each input, and one for the response."""
    noise: str = "normal"
    """The noise model: "growing" where the noise was found to grow with f."""
    outliers: tuple[int, ...] = ()
    """The rows that do not fit the rest, counted from 0."""
    spread: float | None = None
    """The standard deviation of y, which a breach is judged against."""
    target_was_set: bool = True
    compressed: Compressed | None = None
    doubts: tuple[str, ...] = ()
    all_given: bool = False
    """Whether the user gave every hyperparameter, so that none was chosen."""
    left_out: tuple[str, ...] = ()
    """The parts of the default model that were in the way of something else, each with the reason."""
    effects_share: float = 0.0
    """The share that the evidence gave the prior of main effects and pairs. The rest is that of `kernel`."""
    importance: tuple[float, ...] = ()
    """For each of 2 to 30 inputs, the share of the fit's variance that it has a part in."""
    censored: int = 0
    """The number of censored rows."""
    noise_follows: tuple[str, ...] = ()
    """The inputs along which the spread of the noise was found to change."""
    extra_variation: float | None = None
    """For shares and counts, the sd between rows beyond their own, in the log of the odds or of the rate."""
    correlation_length: float | None = None
    """For correlated errors, the distance over which their correlation falls by a factor of e."""
    outputs: tuple[OutputFit, ...] = ()
    """One `OutputFit` for each of several outputs. `rows` then counts readings, and a breach is in their sds."""
    unknowns: tuple[Constant, ...] = ()
    """One `Constant` for each `Unknown`."""
    equation_error: float | None = None
    """The estimated error that is left between the points of the equations, as a share of the solution."""

    @property
    def converged(self) -> bool:
        """Whether every constraint holds everywhere or reached its target, and every equation is met."""
        return all(status.reached for status in self.constraints)

    @property
    def conflicts(self) -> list[str]:
        """The texts of the constraints that the data or other constraints contradict."""
        return list(dict.fromkeys(conflict.text for conflict in self.conflict_details))

    @property
    def monte_carlo_error(self) -> float:
        """The Monte Carlo error of a predicted mean is at most about this share of its standard deviation."""
        return 1 / math.sqrt(self.effective_sample_size or math.inf)

    @property
    def warnings(self) -> list[str]:
        """Everything that holds less than was asked, in sentences."""
        found = [self._describe(conflict) for conflict in self.conflict_details]
        missed = [status for status in self.constraints if not status.reached]
        short = [each for each in missed if each.least_probability is not None and each.checked]
        if short and (self.target_was_set or self._is_serious(short, _SLIGHT)):
            found.append(self._shortfall(short))
        found += [
            f"No point of the region of {each.text!r} was found to check it on." for each in missed if not each.checked
        ]
        found += [
            f"The equation {each.text!r} keeps a residual of up to {each.residual:.2g} between its {each.points} "
            "point(s). Raise max_points or candidates, or use a smoother kernel."
            for each in missed
            if each.residual is not None
        ]
        found += [message for each in self.unknowns for message in each.warnings]
        size = self.effective_sample_size
        if size is not None and self.sampler and (not self.mixed or size < _FEW_DRAWS):
            fault = "gave too few draws" if self.mixed else "has not mixed"
            advice = "Raise draws, or try another sampler."
            found.append(f"The sampler {self.sampler} {fault}: the effective sample size is {size:.0f}. {advice}")
        found += [self._outliers()] * bool(self.outliers and self.noise != "robust")
        return found + list(self.doubts) + [COARSE_QUADRATURE] * self.coarse_quadrature

    def warn(self) -> None:
        """Issue each of `warnings` as a `ConstraintWarning`."""
        for message in self.warnings:
            warn(message)

    def to_dict(self) -> dict:
        """The report as plain values, ready for JSON."""
        derived = {name: getattr(self, name) for name in ("converged", "conflicts", "monte_carlo_error", "warnings")}
        return attrs.asdict(self) | derived

    def __repr__(self) -> str:
        lines = [f"{name:<16} {value}" for name, value in self._facts()]
        if self.constraints:
            table = self._table()
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)]
        lines += [f"\n{textwrap.fill(f'Warning: {message}', 110, break_on_hyphens=False)}" for message in self.warnings]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def rows(table: list) -> str:
            cells = ("".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in table)
            return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"

        notes = "".join(f"<p><b>Warning:</b> {html.escape(message)}</p>" for message in self.warnings)
        body = rows(self._facts()) + (rows(self._table()) if self.constraints else "") + notes
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _facts(self) -> list[tuple[str, str]]:
        rows = (
            f"{self.rows} {'readings' if self.outputs else 'rows'}{f', {self.censored} censored' * bool(self.censored)}"
        )
        facts = [
            ("data", f"{rows}; {self.response} against {_cut(', '.join(self.inputs))}"),
            ("method", self.method),
            *([("output", _cut(str(each))) for each in self.outputs] or [("kernel", _cut(self.kernel))]),
            ("hyperparameters", self._hyperparameters()),
        ]
        facts += [("unknown", str(each)) for each in self.unknowns]
        if self.equation_error is not None:
            facts.append(("equations", f"the error between their points is about {self.equation_error:.1g} of f"))
        if self.compressed:
            left_out = f"what they leave out is {self.compressed.error:.2g} of the posterior sd"
            facts.insert(1, ("compressed", f"onto {self.compressed.points} inducing points; {left_out}"))
        if self.scales:
            curved = [str(scale) for scale in self.scales if scale.kind != "linear"]
            rest = ["otherwise linear" if curved else "linear"] * (len(curved) < len(self.scales))
            facts.append(("scales", "; ".join(curved + rest)))
        if self.noise_variance is not None:
            amount = f"variance {self.noise_variance:.4g} (sd {math.sqrt(max(self.noise_variance, 0)):.4g})"
            facts.append(
                ("noise", "; ".join([_NOISES.get(self.noise, f"{self.noise}; ") + amount, *self._noise_details()]))
            )
        if self.outputs and (details := [self.noise] * (self.noise != "normal") + self._noise_details()):
            facts.append(("noise", "; ".join(details)))
        if self.effects_share:
            facts.append(
                (
                    "prior",
                    f"{self.effects_share:.0%} main effects and pairs, {1 - self.effects_share:.0%} the kernel above",
                )
            )
        if self.importance:
            ranked = sorted(zip(self.importance, self.inputs, strict=True), reverse=True)
            facts.append(("inputs matter", _cut(", ".join(f"{name} {share:.0%}" for share, name in ranked))))
        facts += [("not learned", phrase) for phrase in self.left_out]
        if self.outliers:
            facts.append(("outliers", f"rows {_listed(self.outliers)}, counted from 0"))
        if any(status.least_probability is not None and not status.everywhere for status in self.constraints):
            if self.method == "truncation" or self.target_was_set:
                outcome = f"p_target {self.p_target:g} {'reached' if self.converged else 'NOT reached'}"
            else:
                outcome = f"the breach between its points is {'small' if self.converged else 'LARGE'}"
            facts.append(("search", f"{self.search}; {outcome}"))
        if self.method == "projection" and self.constraints and self.effective_sample_size:
            facts.append(
                ("draws", f"{self.effective_sample_size:.0f}; Monte Carlo error {self.monte_carlo_error:.3f} sd")
            )
        if self.sampler:
            size, error = self.effective_sample_size, self.monte_carlo_error
            facts.append(
                ("sampler", f"{self.sampler}; effective sample size {size:.0f}; Monte Carlo error {error:.3f} sd")
            )
            facts.append(("log p(C|Y)", f"{self.log_constraint_probability:.2f} +- {self.log_probability_error:.2f}"))
        return [*facts, ("jitter", f"{self.jitter:.1g} of the prior variance" if self.jitter else "none")]

    def _hyperparameters(self) -> str:
        return "all given" if self.all_given else _METHODS[self.hyperparameters].format(self.components)

    def _noise_details(self) -> list[str]:
        details = [f"its spread changes with {' and '.join(self.noise_follows)}"] * bool(self.noise_follows)
        if self.extra_variation is not None and self.extra_variation > _SLIGHT_VARIATION:
            details.append(f"extra variation between rows of {self.extra_variation:.0%}")
        if self.correlation_length is not None:
            details.append(f"errors are shared over a distance of {self.correlation_length:.3g}")
        return details

    def _table(self) -> list[tuple[str, ...]]:
        if all(status.everywhere for status in self.constraints):
            return [
                ("constraint", ""),
                *((" ".join(each.text.split()), "holds everywhere") for each in self.constraints),
            ]
        headings = (
            "constraint",
            "points",
            "least p, candidates",
            "least p, unseen",
            "unseen at target",
            "breach: mean, draws",
        )
        return [headings, *((" ".join(status.text.split()), *_cells(status)) for status in self.constraints)]

    def _is_serious(self, statuses: list[Status], share: float = 1.0) -> bool:
        sizes = [(each.breach or 0.0, each.breach_of_draws or 0.0) for each in statuses]
        return any(is_serious(*size, share * (self.spread or 0.0)) for size in sizes)

    def _breach(self, short: list[Status]) -> str:
        """Empty for a model that was saved before breaches were measured."""
        worst = max(short, key=lambda status: (status.breach or 0.0) + (status.breach_of_draws or 0.0) / 4)
        if worst.breach is None or self.spread is None:
            return ""
        verdict = "That is large: do not rely on it there" if self._is_serious(short) else "That is slight"
        unit = "in sds of the outputs" if self.outputs else f"where the sd of {self.response} is {self.spread:.2g}"
        return (
            f" On unseen points the mean breaks {worst.text!r} by up to {worst.breach:.2g} and a draw by about "
            f"{worst.breach_of_draws:.2g}, {unit}. {verdict}."
        )

    def _shortfall(self, short: list[Status]) -> str:
        size, points = self._breach(short), sum(status.points for status in self.constraints)
        if self.method == "projection" and not self.target_was_set:
            advice = "Narrow the domain, or give method='projection' and more max_points."
            if len(self.inputs) >= _INPUTS_BEYOND_SPLINES and not self.kernel.startswith("Additive"):
                advice += ' Under kernel="Additive(Matern52, order=2)", slopes and curvature hold everywhere.'
            return f"The constraints are imposed at {points} points.{size} {advice}"
        if self.conflict_details:
            advice = "Resolve the conflict first."
        elif self.budget_spent:
            advice = "Raise max_points to go on, or lower p_target."
        else:
            advice = f"The search {self.search!r} offered no more points: try another, or lower p_target."
        least = ", ".join(f"{status.text!r} {_floored(status.least_probability)}" for status in short)
        return (
            f"The search stopped short of p_target {self.p_target:g} at {points} virtual points. The constraints hold "
            f"at those, and on the candidates with probability at least: {least}.{size} {advice}"
        )

    def _outliers(self) -> str:
        advice = (
            "Check them."
            if self.scales and self.noise in ("binomial", "poisson")
            else 'If they are errors, fit with noise="robust".'
        )
        own = "; ".join(f"{_listed(each.outliers)} of {each.name}" for each in self.outputs if each.outliers)
        return f"Some rows do not fit the rest: {own or _listed(self.outliers)}, counted from 0. {advice}"

    def _describe(self, conflict: Conflict) -> str:
        coordinates = zip(self.inputs, conflict.point, strict=True)
        place = conflict.place or ", ".join(f"{name} = {value:.6g}" for name, value in coordinates)
        place = _cut(place)
        if conflict.rival is not None:
            return f"Conflict: {conflict.rival!r} contradicts {conflict.text!r}, and leaves it no room at {place}."
        rows = ", ".join(map(str, conflict.rows))
        return (
            f"Conflict: the data contradict {conflict.text!r}, most near {place}. "
            f"Rows most at odds, counted from 0: {rows}."
        )


def is_serious(of_mean: float, of_draws: float, spread: float) -> bool:
    """Whether a breach would show in a plot of data with that standard deviation."""
    return of_mean > _SERIOUS_BREACH * spread or of_draws > _SERIOUS_BREACH_OF_DRAWS * spread


def _cells(status: Status) -> tuple[str, ...]:
    if status.everywhere:
        return "-", "holds everywhere", "", "", ""
    share = "-" if status.unseen_share is None else f"{math.floor(1000 * status.unseen_share) / 10:g}%"
    unseen = _floored(status.unseen_probability) if status.residual is None else f"residual {status.residual:.2g}"
    breach = "-" if status.breach is None else f"{status.breach:.2g}, {status.breach_of_draws:.2g}"
    return (
        str(status.points),
        _floored(status.least_probability),
        unseen if status.checked else "not checked",
        share,
        breach,
    )


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]} ..."


def _listed(rows: tuple[int, ...]) -> str:
    more = f" and {len(rows) - _LISTED_ROWS} more" if len(rows) > _LISTED_ROWS else ""
    return ", ".join(map(str, rows[:_LISTED_ROWS])) + more


def _floored(probability: float | None) -> str:
    """Rounded down, so that a missed target never reads as met."""
    return "-" if probability is None else f"{math.floor(1000 * probability + 1e-9) / 1000:.3f}"
