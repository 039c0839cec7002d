"""Gaussian process regression that obeys what you know: bounds, monotonicity, convexity, integrals and PDEs."""

import gc
import importlib
from typing import TYPE_CHECKING, Any

from cgp.errors import CGPError, ConstraintWarning, InputError, SamplerError

if TYPE_CHECKING:
    from cgp import metrics, plot, sklearn, testing  # noqa: F401
    from cgp.audit.report import Report
    from cgp.hooks import hookimpl
    from cgp.kernels.additive import Additive
    from cgp.kernels.base import Kernel
    from cgp.kernels.builtin import RBF, Matern32, Matern52, Matern72
    from cgp.kernels.general import ExpressionKernel
    from cgp.kernels.parameters import parameter
    from cgp.kernels.radial import RadialKernel
    from cgp.language.unknowns import Unknown
    from cgp.model.cross_validation import cross_validate
    from cgp.model.gp import GP
    from cgp.model.posterior import Posterior, load
    from cgp.model.prediction import Prediction
    from cgp.model.prior_covariance import covariance
    from cgp.noise.base import Noise
    from cgp.noise.builtin import Correlated
    from cgp.operators.normal_form import LinearOperator, Operator, Span
    from cgp.questions.estimate import Estimate
    from cgp.sampling.draws import Draws
    from cgp.sampling.problem import Sampler, TruncatedNormal
    from cgp.solver.state import Search, SearchState
    from cgp.specify.inputs import Constraint, Observation

__version__ = "0.3.0"

__all__ = [
    "GP", "RBF", "Additive", "CGPError", "Constraint", "ConstraintWarning", "Correlated", "Draws", "Estimate",
    "ExpressionKernel", "InputError", "Kernel", "LinearOperator", "Matern32", "Matern52", "Matern72", "Noise",
    "Observation", "Operator", "Posterior", "Prediction", "RadialKernel", "Report", "Sampler", "SamplerError", "Search",
    "SearchState", "Span", "TruncatedNormal", "Unknown", "covariance", "cross_validate", "hookimpl", "load",
    "parameter",
]  # fmt: skip

# Each module is imported when one of its names is first used, so that `import cgp` never waits for sympy.
_HOMES = {
    "hooks": ["hookimpl"],
    "kernels.additive": ["Additive"],
    "kernels.base": ["Kernel"],
    "kernels.builtin": ["RBF", "Matern32", "Matern52", "Matern72"],
    "kernels.general": ["ExpressionKernel"],
    "kernels.parameters": ["parameter"],
    "kernels.radial": ["RadialKernel"],
    "language.unknowns": ["Unknown"],
    "model.cross_validation": ["cross_validate"],
    "model.gp": ["GP"],
    "specify.inputs": ["Constraint", "Observation"],
    "model.posterior": ["Posterior", "load"],
    "model.prediction": ["Prediction"],
    "model.prior_covariance": ["covariance"],
    "audit.report": ["Report"],
    "noise.base": ["Noise"],
    "noise.builtin": ["Correlated"],
    "operators.normal_form": ["LinearOperator", "Operator", "Span"],
    "questions.estimate": ["Estimate"],
    "sampling.draws": ["Draws"],
    "sampling.problem": ["Sampler", "TruncatedNormal"],
    "solver.state": ["Search", "SearchState"],
}
_MODULES = ("metrics", "plot", "sklearn", "testing")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"cgp.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_imported(home), name)
    raise AttributeError(f"module 'cgp' has no attribute {name!r}")


def _imported(home: str) -> Any:
    """Importing SciPy and sympy makes many objects and no garbage, and searching them for some takes a tenth longer."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(f"cgp.{home}")
    finally:
        if not gc.get_freeze_count():
            # This files the new objects with the oldest, without the search that they would otherwise set off.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
