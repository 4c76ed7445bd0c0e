"""The regressors that solve one problem, whose parameters are all given."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from .._arrays import Array, flat, labels, numbers
from .._results import Result
from .._solving import truth
from ._base import Regressor
from ._samples import Samples, checked_alpha, checked_l1_ratio

if TYPE_CHECKING:
    from typing_extensions import Self


class BasisPursuit(Regressor):
    """Minimises ‖w‖₁ subject to ‖Xw − y‖₂ ≤ `sigma`.

    If no w comes that close, the fit warns and has the least residual. `positive` requires w ≥ 0,
    `tol` bounds the relative duality gap, and `max_iter` the solver's steps. After `fit` it has
    `coef_`, `intercept_`, `n_iter_`, `dual_gap_` and `result_`, which holds the proof.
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Each column of y is solved apart. A row of weight 2 counts as that row twice."""
        samples = self._samples(X, y, sample_weight)
        if sample_weight is not None:
            # The constraint bounds a sum and not a mean, so the scale of the weights matters.
            weights = np.full(len(samples.y), numbers("sample_weight", sample_weight))
            samples = Samples(samples.X, samples.y, weights)
        return self._keep(self._solve(samples, sigma=self.sigma), objective_divisor=1)


class PenalisedRegressor(Regressor):
    """Minimises half the mean squared error plus α·(l1_ratio·Ω(w) + (1 − l1_ratio)·‖w‖₂²/2)."""

    __metadata_request__fit = {"check_input": UNUSED}

    alpha: float
    warm_start: bool
    l1_ratio = 1.0

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fits the model. The input is checked whatever `check_input` says."""
        samples = self._samples(X, y, sample_weight)
        alpha = checked_alpha("alpha", self.alpha)
        problem = samples.penalty(alpha, checked_l1_ratio(self.l1_ratio))
        problem |= self._norm(samples, alpha)
        result = self._solve(samples, start=self._start(samples), **problem)
        return self._keep(result, samples.total_weight)

    def _norm(self, samples: Samples, alpha: float) -> dict[str, Any]:
        """The keywords of `solve` that define Ω. Without any, Ω is the ℓ1 norm."""
        return {}

    def _start(self, samples: Samples) -> Result | Array | None:
        """With `warm_start`, the last result, or `coef_` if the caller has changed that."""
        if not (truth("warm_start", self.warm_start) and hasattr(self, "coef_")):
            return None
        x = numbers("coef_", self.coef_).T
        if x.shape != (samples.X.shape[1], *samples.y.shape[1:]):
            return None
        is_unchanged = hasattr(self, "result_") and np.array_equal(x, self.result_.x)
        return self.result_ if is_unchanged else x


class ElasticNet(PenalisedRegressor):
    """Minimises ‖Xw + c − y‖₂² / (2·n_samples) + `alpha`·(r‖w‖₁ + (1 − r)‖w‖₂²/2).

    r is `l1_ratio`, and an `alpha` of 0 gives least squares. Each column of y is solved apart. With
    `warm_start`, a fit begins from the last. `precompute`, `copy_X`, `random_state` and `selection`
    tune scikit-learn's own solver, and are ignored. The rest is as for `BasisPursuit`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


class Lasso(PenalisedRegressor):
    """Minimises ‖Xw + c − y‖₂² / (2·n_samples) + `alpha`·‖w‖₁. The rest is as for `ElasticNet`."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


class MultiTaskLasso(Lasso):
    """`Lasso` for a y with a column for each task, where all tasks use the same features.

    The penalty is `alpha` times the sum, over the features, of the norm of each one's coefficients.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags

    def _norm(self, samples: Samples, alpha: float) -> dict[str, Any]:
        # Without a penalty the tasks are independent, and are quicker to solve apart.
        return {"joint": alpha > 0}


class GroupLasso(PenalisedRegressor):
    """`Lasso`, with the penalty `alpha`·Σ v_g‖w_g‖₂ over groups g of features.

    `groups` has a whole number for each feature, which labels its group. By default each feature
    is a group of its own. `weights` holds v_g for each group in order of label, by default 1.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        groups: Any = None,
        weights: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.groups = groups
        self.weights = weights
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection

    def _norm(self, samples: Samples, alpha: float) -> dict[str, Any]:
        features = samples.X.shape[1]
        groups = np.arange(features) if self.groups is None else labels("groups", self.groups)
        if groups.shape != (features,):
            raise ValueError(
                f"groups must have a label for each of the {features} features of X, "
                f"but has the shape {groups.shape}"
            )
        distinct, group_of_feature = np.unique(groups, return_inverse=True)
        weights = np.ones(len(distinct))
        if self.weights is not None:
            weights = flat("weights", numbers("weights", self.weights), float)
        if len(weights) != len(distinct) or not np.all(weights >= 0):
            raise ValueError(
                f"weights must have a number of at least 0 for each of the {len(distinct)} groups"
            )
        if alpha > 0:
            return {"groups": groups, "weights": weights}
        # Without a penalty every feature is free, unless an infinite weight leaves it out.
        return {"weights": np.where(np.isinf(weights), np.inf, 0)[group_of_feature]}
