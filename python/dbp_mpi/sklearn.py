"""Regressors for scikit-learn, with its meaning of `alpha`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.model_selection import check_cv
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("dbp_mpi.sklearn needs scikit-learn 1.6 or later") from error

from ._arrays import Array, count, number, numbers
from ._masks import refuse_masked
from ._results import inherit_from_sklearn
from ._solving import path, solve

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["BasisPursuit", "Lasso", "LassoCV"]

inherit_from_sklearn()


class _Regressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A linear model whose coefficients come from `dbp_mpi.solve`."""

    fit_intercept: bool
    positive: bool
    tol: float
    max_iter: int | None

    def predict(self, X: Any) -> Any:
        """X·coef_ + intercept_."""
        check_is_fitted(self)
        refuse_masked("X", X)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return X @ self.coef_.T + self.intercept_

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """The coefficient of determination R² of the prediction from X."""
        refuse_masked("y", y)
        refuse_masked("sample_weight", sample_weight)
        return super().score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = not isinstance(self, LassoCV)
        return tags

    def _data(self, X: Any, y: Any) -> Any:
        # scikit-learn's validation would drop the masks.
        refuse_masked("X", X)
        refuse_masked("y", y)
        several = self.__sklearn_tags__().target_tags.multi_output
        formats = ["csc", "csr"]
        X, y = validate_data(
            self, X, y, accept_sparse=formats, dtype=float, multi_output=several, y_numeric=True
        )
        y = numbers("y", y)
        return X, y[:, 0] if y.shape[1:] == (1,) else y

    def _options(self) -> dict[str, Any]:
        form = {"intercept": self.fit_intercept, "nonnegative": self.positive}
        return {**form, "tol": self.tol, "max_steps": self.max_iter}

    def _solve(self, X: Any, y: Array, **problem: Any) -> Self:
        result = solve(X, y, **self._options(), **problem)
        self.result_, self.coef_, self.intercept_ = result, result.x.T, result.intercept
        self.n_iter_ = result.steps
        return self


class BasisPursuit(_Regressor):
    """Minimises ‖w‖₁ subject to ‖Xw − y‖₂ ≤ `sigma`.

    If no w comes that close, the fit warns and has the least residual. `positive` requires w ≥ 0,
    `tol` bounds the relative duality gap, and `max_iter` the solver's steps. After `fit` it has
    `coef_`, `intercept_`, `n_iter_` and `result_`, which holds the proof.
    """

    def __init__(
        self,
        sigma: float = 0.0,
        *,
        fit_intercept: bool = False,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self.sigma = sigma
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any) -> Self:
        """Each column of y is solved apart."""
        return self._solve(*self._data(X, y), sigma=self.sigma)


class Lasso(_Regressor):
    """Minimises ‖Xw + c − y‖₂² / (2·n_samples) + `alpha`·‖w‖₁.

    With `warm_start`, a fit begins from the last. The rest is as for `BasisPursuit`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    def fit(self, X: Any, y: Any) -> Self:
        """Each column of y is solved apart."""
        X, y = self._data(X, y)
        if not number("alpha", self.alpha) > 0:
            raise ValueError(f"alpha must be positive, but is {self.alpha}")
        last = getattr(self, "result_", None) if self.warm_start else None
        fits = last is not None and last.x.shape == (X.shape[1], *y.shape[1:])
        return self._solve(X, y, lam=self.alpha * len(y), start=last if fits else None)


class LassoCV(_Regressor):
    """`Lasso`, with the `alpha_` that has the least held-out mean squared error.

    `alphas` are the values to try, or how many fall geometrically from the least that gives w = 0
    to `eps` times it. `cv` is as in scikit-learn: by default five runs of rows. After `fit` it also
    has `alphas_`, and `mse_path_` with a row for each of them and a column for each fold.
    """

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
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any) -> Self:
        """Follows the path for each fold, and then fits all rows with the best alpha."""
        X, y = self._data(X, y)
        self.alphas_, errors = self._grid(X, y), []
        for kept, held in check_cv(self.cv).split(X, y):
            refuse_masked("cv", (kept, held))
            found = path(X[kept], y[kept], self.alphas_ * len(y[kept]), **self._options())
            errors.append(np.mean((X[held] @ found.x + found.intercept - y[held, None]) ** 2, 0))
        self.mse_path_ = np.transpose(errors)
        self.alpha_ = float(self.alphas_[np.argmin(self.mse_path_.mean(axis=1))])
        return self._solve(X, y, lam=self.alpha_ * len(y))

    def _grid(self, X: Any, y: Array) -> Array:
        refuse_masked("alphas", self.alphas)
        if np.ndim(self.alphas):
            return np.sort(numbers("alphas", self.alphas))[::-1]
        if not 0 < number("eps", self.eps) <= 1:
            raise ValueError(f"eps must be above 0 and at most 1, but is {self.eps}")
        correlations = X.T @ (y - y.mean() if self.fit_intercept else y) / len(y)
        largest = np.max(correlations if self.positive else np.abs(correlations))
        # If no feature explains anything, every alpha gives w = 0.
        return np.geomspace(1, self.eps, count("alphas", self.alphas)) * (
            largest if largest > 0 else 1
        )
