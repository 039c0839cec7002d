"""The scikit-learn face. It needs scikit-learn, the extra `sklearn`."""

import datetime
import numbers
from typing import Any, Self

import narwhals.stable.v2 as narwhals
import numpy as np

from cgp import GP
from cgp.errors import CGPError, InputError
from cgp.validation import Seed

__all__ = ["ConstrainedGPRegressor"]


class _MissingExtraError(CGPError, ImportError):
    """scikit-learn is not installed."""


try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise _MissingExtraError(
        "cgp.sklearn needs scikit-learn>=1.9, the extra 'sklearn' of constrained-gp: pip install -U scikit-learn"
    ) from error

_MODEL = (
    *("constraints", "kernel", "domain", "symbols", "mean", "noise_variance", "virtual_noise_variance"),
    *("operators", "scales", "noise", "outputs"),
)
_FIT = (
    *("method", "trials", "observations", "p_target", "max_points", "candidates", "search", "sampler", "draws"),
    *("hyperparameters", "n_jobs"),
)


class ConstrainedGPRegressor(RegressorMixin, BaseEstimator):
    """Gaussian process regression that obeys constraints, as a scikit-learn regressor.

    The parameters are those of `cgp.GP` and `cgp.GP.fit`, with `random_state` for `seed`. The texts can use the
    column names of a data frame X, and the name of a series y. X may have columns of groups and of dates.
    With `outputs`, y has a column for each in that order, with NaN in its gaps, and so have the predictions.

    Attributes:
        posterior_: The fitted `cgp.Posterior`.
        n_features_in_: The number of inputs.
        feature_names_in_: Their names, if X had any.
    """

    # scikit-learn requires that any value is accepted here, and checked only in `fit`.
    def __init__(
        self,
        constraints: Any = (),
        *,
        kernel: Any = None,
        domain: Any = None,
        symbols: Any = None,
        mean: Any = None,
        noise_variance: Any = None,
        virtual_noise_variance: Any = None,
        operators: Any = None,
        scales: Any = "auto",
        noise: Any = "auto",
        method: Any = "auto",
        trials: Any = None,
        observations: Any = None,
        p_target: Any = None,
        max_points: Any = None,
        candidates: Any = None,
        search: Any = None,
        sampler: Any = None,
        draws: Any = None,
        hyperparameters: Any = "auto",
        n_jobs: Any = None,
        random_state: Any = None,
        outputs: Any = None,
    ) -> None:
        self.constraints = constraints
        self.kernel = kernel
        self.domain = domain
        self.symbols = symbols
        self.mean = mean
        self.noise_variance = noise_variance
        self.virtual_noise_variance = virtual_noise_variance
        self.operators = operators
        self.scales = scales
        self.noise = noise
        self.method = method
        self.trials = trials
        self.observations = observations
        self.p_target = p_target
        self.max_points = max_points
        self.candidates = candidates
        self.search = search
        self.sampler = sampler
        self.draws = draws
        self.hyperparameters = hyperparameters
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.outputs = outputs

    def fit(
        self,
        X: Any,
        y: Any,
        noise_variance: Any = None,
        trials: Any = None,
        sample_weight: Any = None,
        exposure: Any = None,
        censored: Any = None,
    ) -> Self:
        """Fit the model. Whatever has a value for each row belongs here, where cross-validation splits it.

        `sample_weight` is the `weights` of `cgp.GP.fit`: a row's relative precision, and not a count of its copies.
        """
        if self.outputs is not None:
            points = validate_data(self, X, skip_check_array=_has_groups_or_dates(X))
            y = values = _by_output(y, self.outputs)
        elif _has_groups_or_dates(X):
            points, values = validate_data(self, X, y, skip_check_array=True)
        else:
            points, values = validate_data(self, X, y, y_numeric=True)
        model = self._keywords(_MODEL, noise_variance=noise_variance)
        options = self._keywords(_FIT, trials=trials)
        per_row = {"weights": sample_weight, "exposure": exposure, "censored": censored}
        options |= {name: np.asarray(each) for name, each in per_row.items() if each is not None}
        seed = _seed(self.random_state)
        inputs = getattr(self, "feature_names_in_", None)
        # y goes through as it came if it has a name, which the texts may use.
        is_named = narwhals.dependencies.is_into_series(y) or narwhals.dependencies.is_into_dataframe(y)
        names = None if inputs is None else inputs.tolist()
        self.posterior_ = GP(**model).fit(points, y if is_named else values, seed=seed, names=names, **options)
        return self

    def predict(self, X: Any, return_std: bool = False) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The posterior mean of f, and on request its standard deviation, which holds no measurement noise."""
        points = self._points(X)
        each = [self.posterior_.predict(points, of, n_jobs=self.n_jobs) for of in self.posterior_.outputs or ["f"]]
        mean, std = (self._joined([getattr(own, name) for own in each]) for name in ("mean", "std"))
        return (mean, std) if return_std else mean

    def sample_y(self, X: Any, n_samples: Any = 1, random_state: Any = 0) -> np.ndarray:
        """Joint draws of f, of shape (rows of X, n_samples); or of each output, with those along a middle axis."""
        points, seed = self._points(X), _seed(random_state)
        outputs = self.posterior_.outputs or ["f"]
        return self._joined([self.posterior_.sample(points, n_samples, of, seed=seed).T for of in outputs])

    def _joined(self, each: list[np.ndarray]) -> np.ndarray:
        return np.stack(each, axis=1) if self.posterior_.outputs else each[0]

    def _keywords(self, names: tuple[str, ...], **given: Any) -> dict[str, Any]:
        """Some of the parameters, each unless it is `given`."""
        return {name: getattr(self, name) if given.get(name) is None else given[name] for name in names}

    def _points(self, X: Any) -> Any:
        check_is_fitted(self, "posterior_")
        if self.posterior_.levels:
            # Without its column of groups X asks for the population, and scikit-learn would refuse it.
            return X
        return validate_data(self, X, reset=False, skip_check_array=_has_groups_or_dates(X))


def _has_groups_or_dates(X: Any) -> bool:
    """Such an X goes to cgp as it came, since scikit-learn would refuse it or turn its dates into nanoseconds."""
    if narwhals.dependencies.is_into_dataframe(X):
        dtypes = narwhals.from_native(X).schema.dtypes()
        return not all(dtype.is_numeric() or dtype == narwhals.Boolean for dtype in dtypes)
    array = np.asarray(X)
    if array.dtype == object and array.ndim == 2:
        return any(isinstance(cell, str | datetime.date | datetime.timedelta) for cell in array.flat)
    return array.dtype.kind in "UmM" and array.ndim == 2


def _by_output(y: Any, outputs: Any) -> dict[str, np.ndarray]:
    columns = np.asarray(y, dtype=float)
    if columns.ndim != 2 or columns.shape[1] != len(outputs):
        raise InputError(f"y must have a column for each of the {len(outputs)} outputs, not the shape {columns.shape}.")
    return dict(zip(outputs, columns.T, strict=True))


def _seed(random_state: Any) -> Seed:
    """A whole number gives the same result here as it does as a `seed`."""
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return random_state
    return int(check_random_state(random_state).randint(2**31 - 1))
