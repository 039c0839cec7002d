"""The largest supported problem, checked before any memory is taken. docs/performance.md lists these limits."""

import attrs

from cgp.errors import InputError


@attrs.frozen
class Limit:
    """The most of something that cgp takes, and what to do instead."""

    what: str
    most: int
    advice: str

    def check(self, asked: float) -> None:
        """Refuse `asked` if it is past the limit."""
        if asked > self.most:
            raise InputError(f"Too many {self.what}: {asked:,.0f}, and the limit is {self.most:,}. {self.advice}")


ROWS = Limit("rows of data", 20_000_000, "Fit a subset.")
EXACT_ROWS = Limit("rows in one covariance matrix", 5_000, "More rows of y are compressed.")
OBSERVED_ROWS = Limit("rows that cannot be compressed", 10_000, "Average repeated observations, or fit a subset.")
CENSORED_ROWS = Limit("censored rows", 250_000, "Fit a subset.")
FACTORS = Limit("numbers in the models' Cholesky factors", 250_000_000, "Use fewer rows or points, or 'mle'.")
MEMBERS = Limit("averaged models", 1_000, "No fit makes so many.")
MOVED_DRAWS = Limit("draws to project", 50_000, "Use fewer: 10,000 leave an error of 0.03 sd in an interval's ends.")
INPUTS = Limit("inputs", 1_000, "Leave out the inputs that matter least.")
_TERM_BY_TERM = (
    "Leave out some inputs, or use kernel='Additive(Matern52)' with the default method and hyperparameters, "
    "inputs that are numbers, and only values of f as data."
)
CLIMBED_PARAMETERS = Limit("kernel parameters to optimise together", 250, _TERM_BY_TERM)
CLIMBED_TERMS = Limit("additive terms to optimise together", 100, _TERM_BY_TERM)
RULES_BY_INPUTS = Limit(
    "constraints at points, times inputs",
    10_000,
    "State fewer, or use kernel='Additive(Matern52)' with the default method, under which slopes need no points.",
)
TERM_COEFFICIENTS = Limit("spline coefficients in one additive term", 3_000, "Use fewer regions, or smaller groups.")
GROUPS = Limit("groups in one input", 1_000, "Merge the rare ones, or leave out a column that only labels the rows.")
VIRTUAL_POINTS = Limit("virtual points", 5_000, "Use fewer, with a lower p_target or a smaller domain.")
CANDIDATES = Limit("candidates over all constraints", 1_000_000, "Use fewer, or the default ones.")
TRACKED_COVARIANCES = Limit(
    "covariances between candidates and points", 125_000_000, "Use fewer candidates, rows or max_points."
)
LATENT_VALUES = Limit(
    "numbers to hold for the sampler's draws", 100_000_000, "Ask for fewer draws: 10,000 put a mean within 0.01 sd."
)
JOINT_POINTS = Limit("points in one joint draw", 10_000, "Draw on a coarser grid, or use predict, which has no limit.")
DRAWN_VALUES = Limit("drawn values (draws times points)", 200_000_000, "Ask for fewer, in batches with new seeds.")
BAND_POINTS = Limit("points in one band", 50_000, "Use a coarser grid: the band hardly changes.")
SEARCHED_INPUTS = Limit("inputs to search for an optimum", 30, "Hold those that matter least with at=.")
SOLVED_GROUPS = Limit("combinations of groups to solve for", 1_000, "Name some of the groups with at=.")
AVERAGED_GROUPS = Limit("combinations of groups to average over", 5_000, "Give some of the columns of groups.")
OUTPUTS = Limit("outputs", 50, "Fit those that no constraint ties together apart.")
SUGGESTIONS = Limit("points to suggest at once", 500, "Measure some, fit again, and ask for more.")
DERIVATIVE_ORDER = Limit("derivatives in one term", 8, "Write the constraint with a lower order.")
OPERATOR_TERMS = Limit("terms in one operator", 1_000, "Simplify the operator.")
NESTED_INTEGRALS = Limit("nested integrals", 6, "Integrate over fewer inputs.")
FORMULA_SIZE = Limit("parts in one formula", 10_000, "Move the formula into a function in symbols.")
FORMULA_DEPTH = Limit("levels in one formula", 200, "Move inner formulas into functions in symbols.")
_SMALLER_INTEGRALS = "Integrate over fewer inputs, or use fewer points: fewer candidates, at=, or batches to predict."
QUADRATURE_VALUES = Limit("numbers in the quadrature of the integrals", 100_000_000, _SMALLER_INTEGRALS)
WEIGHT_SAMPLES = Limit("samples of a formula under the integrals", 100_000_000, _SMALLER_INTEGRALS)
KERNEL_EVALUATIONS = Limit("kernel evaluations for the integrals", 300_000_000, _SMALLER_INTEGRALS)
SPLINE_EVALUATIONS = Limit("spline evaluations for the integrals", 100_000_000, _SMALLER_INTEGRALS)
KERNEL_TEXT_LENGTH = Limit("characters in a kernel's text", 200_000, "Leave parameters out, to be estimated.")
PAIRED_INPUTS = Limit("inputs for Additive with order=2", 20, "List the pairs that interact as its groups.")
KERNEL_PARTS = Limit("sums and products in a kernel's text", 200, "Use Additive for a term along each input.")
TEXT_LENGTH = Limit("characters in one text", 10_000, "Move long formulas into functions in symbols.")
TEXT_NESTING = Limit("levels of nesting in one text", 50, "Move inner formulas into functions in symbols.")


def check_factors(models: int, sites: int) -> None:
    """Refuse that many models, each conditioned at that many sites, if they would not fit in memory."""
    FACTORS.check(models * sites**2)
