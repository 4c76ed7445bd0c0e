"""The regressors that choose their `alpha` by cross-validation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, count, flat, number, numbers
from .._solving import path
from ._base import Regressor, with_callers_names
from ._folds import Fold, fold_labels, split
from ._samples import Samples, checked_alpha, checked_l1_ratio

if TYPE_CHECKING:
    from typing_extensions import Self

# A sum is taken to be zero if it is within this many roundings of the sum of its terms' sizes.
ROUNDINGS = 4


class CrossValidatedRegressor(Regressor):
    """Fits the elastic net whose `alpha` and `l1_ratio` have the least held-out error."""

    eps: float
    alphas: Any
    cv: Any
    l1_ratio: Any = 1.0

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Follows the path for each fold, and then fits all rows with the best parameters.

        `groups` has a label for each row, for a `cv` such as `GroupKFold`.
        """
        samples = self._samples(X, y, sample_weight)
        l1_ratios = [checked_l1_ratio(ratio) for ratio in some("l1_ratio", self.l1_ratio)]
        grids = self._grids(samples, l1_ratios)
        folds = split(self.cv, samples, groups)
        pairs = zip(grids, l1_ratios, strict=True)
        errors = np.array([self._errors(samples, folds, grid, ratio) for grid, ratio in pairs])
        mean_errors = errors.mean(axis=2)
        best_ratio, best_alpha = np.unravel_index(mean_errors.argmin(), mean_errors.shape)

        has_one_ratio = len(l1_ratios) == 1
        self.alphas_ = grids[0] if has_one_ratio or np.ndim(self.alphas) else grids
        self.mse_path_ = errors[0] if has_one_ratio else errors
        self.alpha_ = float(grids[best_ratio, best_alpha])
        self.l1_ratio_ = l1_ratios[best_ratio]
        result = self._solve(samples, **samples.penalty(self.alpha_, self.l1_ratio_))
        return self._keep(result, samples.total_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags

    def _grids(self, samples: Samples, l1_ratios: list[float]) -> Array:
        """The values of α to try, from the largest, with a row for each ratio."""
        if numbers("alphas", self.alphas).ndim:
            given = enumerate(some("alphas", self.alphas))
            alphas = [checked_alpha(f"alphas[{index}]", alpha) for index, alpha in given]
            return np.tile(sorted(alphas, reverse=True), (len(l1_ratios), 1))
        length = count("alphas", self.alphas)
        if length == 0:
            raise ValueError("alphas must be a positive whole number, but is 0")
        if not 0 < number("eps", self.eps) <= 1:
            raise ValueError(f"eps must be above 0 and at most 1, but is {self.eps}")
        if 0 in l1_ratios:
            raise ValueError("with an l1_ratio of 0 no alpha gives w = 0, so give a list of alphas")
        # If no feature explains anything, every α gives w = 0.
        largest = self._largest_correlation(samples) or 1.0
        return np.outer(largest / np.array(l1_ratios), np.geomspace(1, self.eps, length))

    def _largest_correlation(self, samples: Samples) -> float:
        """The least α for which the Lasso gives w = 0."""
        weights = np.ones(len(samples.y)) if samples.weights is None else samples.weights
        shares = weights / samples.total_weight
        if self.fit_intercept:
            # Subtracting one of its own entries first turns a constant y into exact zeros.
            y = samples.y - samples.y[shares.argmax()]
            terms = shares * (y - shares @ y)
            # The terms sum to 0 but for rounding, which a column with a large mean would magnify.
            means = samples.X.T @ shares
            correlations = samples.X.T @ terms - means * terms.sum()
            # What is left for a constant column is only rounding error.
            rounding = np.finfo(float).eps * np.abs(means) * np.abs(terms).sum()
            correlations[np.abs(correlations) <= ROUNDINGS * rounding] = 0
        else:
            correlations = samples.X.T @ (shares * samples.y)
        return float(np.max(correlations if self.positive else np.abs(correlations), initial=0))

    def _errors(self, samples: Samples, folds: list[Fold], alphas: Array, l1_ratio: float) -> Array:
        """The held-out mean squared errors, with a row for each α and a column for each fold."""
        errors = np.empty((len(alphas), len(folds)))
        # A path has no point without the ℓ1 norm, so each such point is solved by itself.
        is_on_path = alphas * l1_ratio > 0
        if is_on_path.any():
            errors[is_on_path] = self._path_errors(samples, folds, alphas[is_on_path], l1_ratio)
        for index in np.flatnonzero(~is_on_path):
            errors[index] = [self._error(samples, fold, alphas[index], l1_ratio) for fold in folds]
        return errors

    def _error(self, samples: Samples, fold: Fold, alpha: float, l1_ratio: float) -> float:
        kept = samples.take(fold.kept)
        found = self._solve(kept, **kept.penalty(alpha, l1_ratio))
        return float(samples.mean_squared_errors(fold.held, found.x[:, None], found.intercept)[0])

    def _path_errors(
        self, samples: Samples, folds: list[Fold], alphas: Array, l1_ratio: float
    ) -> Array:
        def follow(rows: Samples, labels: Array | None = None) -> Any:
            lambdas = alphas * l1_ratio * rows.total_weight
            options = self._options(rows)
            with with_callers_names():
                return path(rows.X, rows.y, lambdas, folds=labels, l1_ratio=l1_ratio, **options)

        labels = fold_labels(folds, len(samples.y))
        if labels is not None:
            # The solver's own cross-validation shares its work among the folds, and copies no rows.
            return np.transpose(follow(samples, labels).cv_errors)
        errors = []
        for fold in folds:
            found = follow(samples.take(fold.kept))
            errors.append(samples.mean_squared_errors(fold.held, found.x, found.intercept))
        return np.transpose(errors)


def some(name: str, given: Any) -> Array:
    """Returns one number or a list of them as a vector, which must not be empty."""
    values = numbers(name, given)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} must be a number or a list of numbers, but is {given!r}")
    return flat(name, values, float)


class ElasticNetCV(CrossValidatedRegressor):
    """`ElasticNet`, with the `alpha_` and `l1_ratio_` of the least held-out mean squared error.

    `l1_ratio` is a number, or a list of those to try. `alphas` are the values to try, or how many
    fall geometrically from the least that gives w = 0 to `eps` times it. `cv` is as in
    scikit-learn: by default five runs of rows. `n_jobs` and `verbose` are ignored.

    After `fit` it also has `alphas_`, and `mse_path_` with a row for each of them and a column for
    each fold. With several ratios, the first axis of `mse_path_` runs over them, and so does that
    of `alphas_` unless the values were given.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        precompute: Any = "auto",
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.precompute = precompute
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.selection = selection


class LassoCV(CrossValidatedRegressor):
    """`Lasso`, with the `alpha_` of the least held-out error. The rest is as for `ElasticNetCV`."""

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        precompute: Any = "auto",
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.precompute = precompute
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.selection = selection
