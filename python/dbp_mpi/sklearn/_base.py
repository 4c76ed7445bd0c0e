"""What all the regressors share: checking their input, calling the solver, and predicting."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import number, numbers
from .._masks import refuse_masked
from .._results import Result
from .._solving import solve, truth
from ._samples import Samples, checked_weights

if TYPE_CHECKING:
    from typing_extensions import Self

# What the caller of an estimator knows each of the solver's arguments as.
CALLERS_NAMES = {
    "A": "X",
    "b": "y",
    "row_weights": "sample_weight",
    "lam": "alpha · n_samples",
    "lambdas": "alphas · n_samples",
}


@contextmanager
def with_callers_names() -> Iterator[None]:
    """Rewrites the solver's complaints about its input in the terms of scikit-learn."""
    try:
        yield
    except ValueError as error:
        names = rf"\b({'|'.join(CALLERS_NAMES)})\b"
        raise ValueError(re.sub(names, lambda name: CALLERS_NAMES[name[0]], str(error))) from None


class Regressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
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

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix, with a row for each target."""
        return scipy.sparse.csr_array(np.atleast_2d(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        return tags

    def _samples(self, X: Any, y: Any, sample_weight: Any) -> Samples:
        """Checks the data. A contiguous array of doubles is not copied."""
        # scikit-learn's validation would drop the masks.
        refuse_masked("X", X)
        refuse_masked("y", y)
        targets = self.__sklearn_tags__().target_tags
        X, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csc",
            dtype=float,
            multi_output=targets.multi_output,
            y_numeric=True,
        )
        y = numbers("y", y)
        if not targets.single_output and y.ndim == 1:
            raise ValueError("y must have a column for each task; for one target, use Lasso")
        if targets.single_output and y.shape[1:] == (1,):
            y = y[:, 0]
        return Samples(X, y, checked_weights(sample_weight, len(y)))

    def _options(self, samples: Samples) -> dict[str, Any]:
        """The keywords that `solve` and `path` share. Errors use the names of the parameters."""
        tol = number("tol", self.tol)
        if not 0 <= tol < 1:
            raise ValueError(f"tol must be at least 0 and below 1, but is {self.tol}")
        if self.max_iter is not None:
            steps = number("max_iter", self.max_iter)
            if not (steps.is_integer() and steps >= 1):
                raise ValueError(f"max_iter must be a positive whole number, but is {steps:g}")
        return {
            "row_weights": samples.weights,
            "intercept": truth("fit_intercept", self.fit_intercept),
            "nonnegative": truth("positive", self.positive),
            # To scikit-learn, a tolerance of 0 means that the solver goes as far as it can.
            "tol": tol or np.finfo(float).eps,
            "max_steps": self.max_iter,
        }

    def _solve(self, samples: Samples, **problem: Any) -> Result:
        options = self._options(samples)
        with with_callers_names():
            return solve(samples.X, samples.y, **options, **problem)

    def _keep(self, result: Result, objective_divisor: float) -> Self:
        """Sets the fitted attributes. The divisor takes the solver's objective to the model's."""
        self.result_ = result
        self.coef_ = result.x.T.copy()
        self.intercept_ = result.intercept
        self.n_iter_ = result.steps
        is_joint = not self.__sklearn_tags__().target_tags.single_output
        parts = [result] if is_joint or result.x.ndim == 1 else result.results
        gaps = np.array([max(part.objective - part.lower_bound, 0) for part in parts])
        self.dual_gap_ = gaps.squeeze()[()] / objective_divisor
        return self
