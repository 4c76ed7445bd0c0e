"""Paths on tall data and in the analysis form, against scikit-learn and the raw data."""

import copy
import pickle
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytest
import scipy.sparse
import test_analysis
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNetCV
from sklearn.model_selection import PredefinedSplit
from support import assert_proved

import dbp_mpi as dbp

M, N = 1300, 9
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, scipy.sparse.csc_matrix]
PRIVATE: Any = {"algorithm": "first-order", "finish": "private", "tol": 1e-9}
"""Settings with which no inner products of columns are formed."""


def tall(m: int = M, noise: float = 1) -> Any:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, N)) * (rng.random((m, N)) < 0.7)
    A[:, 1] += 0.8 * A[:, 0]
    return A, A[:, :4] @ [3, -2, 1, 0.1] + 5 + noise * rng.standard_normal(m)


def assert_all_proved(A: Any, b: Any, found: dbp.Path, **form: Any) -> None:
    assert found.status == "optimal"
    for k, lam in enumerate(found.lambdas):
        assert_proved(A, b, found.x[:, k], found.y[:, k], found.intercept[k], lam=lam, **form)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_weighted_tall_path_is_that_of_scikit_learn(layout: Any, offset: float) -> None:
    A, b = tall()
    rng = np.random.default_rng(1)
    folds, weights = rng.integers(4, size=M), rng.integers(4, size=M)
    form: Any = {"row_weights": weights, "l1_ratio": 0.6, "intercept": True}
    found = dbp.path(layout(A + offset * (np.arange(N) == 2)), b, 12, 1e-3, folds, **form)
    theirs = ElasticNetCV(l1_ratio=0.6, alphas=12, cv=PredefinedSplit(folds), tol=1e-12)
    theirs.fit(A, b, weights)
    assert found.status == "optimal" and found.passes < 20
    assert_allclose(found.lambdas / (0.6 * weights.sum()), theirs.alphas_)
    assert_allclose(np.transpose(found.cv_errors), theirs.mse_path_, rtol=1e-6)
    assert_allclose(found.x[:, found.best], theirs.coef_, atol=1e-7)

    mean = theirs.mse_path_.mean(axis=1)
    error = theirs.mse_path_[mean.argmin()].std(ddof=1) / 2
    assert found.one_se == np.flatnonzero(mean <= mean.min() + error)[0] < mean.argmin()
    assert found.one_se_lambda == found.lambdas[found.one_se]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"intercept": True},
        {"intercept": True, "nonnegative": True},
        {"intercept": True, "groups": np.arange(N) % 4},
        {"intercept": True, "weights": np.arange(N) % 4},
    ],
)
def test_a_tall_path_takes_few_passes_and_is_proved_on_the_raw_data(form: Any) -> None:
    A, b = tall()
    A[:, 5] += 2000
    found = dbp.path(A, b, 20, 1e-3, **form)
    assert_all_proved(A, b, found, **form)
    assert found.passes < 25


def test_dependent_columns_and_a_column_within_one_fold_need_no_more_passes() -> None:
    A, b = tall()
    folds = np.arange(M) % 3
    A = np.c_[A, A[:, 0], folds == 0, np.zeros(M)]
    found = dbp.path(A, b + folds, 10, 1e-4, folds, intercept=True)
    assert_all_proved(A, b + folds, found, intercept=True)
    by_products = dbp.path(A, b + folds, 10, 1e-4, folds, intercept=True, **PRIVATE)
    assert_allclose(found.cv_errors, by_products.cv_errors, rtol=1e-3)
    assert found.passes < 15 < by_products.passes


def test_a_path_goes_on_with_the_data_where_the_inner_products_prove_nothing() -> None:
    A, b = tall(noise=0)
    found = dbp.path(A, b, 12, 1e-9, 3, intercept=True)
    assert found.status == "optimal" and found.passes > 25
    # Without noise or a change of signs, the held-out error is proportional to λ².
    assert found.cv_mean is not None
    assert_allclose(np.diff(np.log(found.cv_mean / found.lambdas**2))[4:7], 0, atol=1e-4)
    for k, lam in enumerate(found.lambdas):
        y, residual = found.y[:, k], b - A @ found.x[:, k] - found.intercept[k]
        objective = residual @ residual / 2 + lam * np.abs(found.x[:, k]).sum()
        bound = lam * (b - b.mean()) @ y - lam**2 * (y @ y) / 2
        assert np.abs(A.T @ y).max() <= 1 + 1e-7 and bound == pytest.approx(objective, rel=1e-6)


def test_a_large_y_is_made_when_it_is_read_and_only_from_the_same_data() -> None:
    A, b = tall(30_000)
    found, other = (dbp.path(A, b, 10, intercept=True) for _ in range(2))
    assert "y" not in vars(found)
    for duplicate in pickle.loads(pickle.dumps(found)), copy.copy(found), found:
        assert_all_proved(A, b, duplicate, intercept=True)
    A[:, 0] *= 2
    with pytest.raises(ValueError, match="A or b has changed"):
        print(other.y)


def test_a_tall_path_is_the_same_on_any_number_of_threads() -> None:
    A, b = tall(50_000)
    one, three = (dbp.path(A, b, 5, folds=3, threads=count) for count in (1, 3))
    assert_array_equal(one.x, three.x)
    assert_array_equal(one.cv_errors, three.cv_errors)


def test_a_stopped_cross_validation_says_so_and_resumes(tmp_path: Path) -> None:
    A, b = tall()
    form: Any = {"lambdas": 5, "folds": 3, "intercept": True}
    saving: Any = {"checkpoint": tmp_path / "path.checkpoint", "resume": True}
    with pytest.warns(dbp.ConvergenceWarning), pytest.warns(match="1 of 3 folds done.*resume"):
        stopped = dbp.path(A, b, **form, **saving, callback=lambda look: look.step == 14)
    assert stopped.folds_done == 1 and stopped.best is None and stopped.one_se is None
    solves: list[int] = []
    resumed = dbp.path(A, b, **form, **saving, callback=lambda look: solves.append(look.step))
    assert solves == [15, 16, 17, 18, 19, 20]
    assert_allclose(resumed.cv_errors, dbp.path(A, b, **form).cv_errors, rtol=1e-9)
    assert_all_proved(A, b, resumed, intercept=True)


def test_a_fold_without_weight_is_refused() -> None:
    with pytest.raises(ValueError, match="fold 1 of 2 has the weight 0"):
        dbp.path(*tall(), folds=2, row_weights=np.arange(M) % 2)


@pytest.mark.parametrize(
    ("name", "bounds"),
    [("tv", "free"), ("tv", "box"), ("swt", "nonnegative"), ("graph", "free"), ("l1", "box")],
)
def test_a_path_in_the_analysis_form_proves_each_lambda(name: str, bounds: str) -> None:
    A, b, _ = test_analysis.data()
    form, D, labels = test_analysis.penalty(name)
    form |= test_analysis.BOUNDS[bounds]
    found = dbp.path(A, b, 5, 0.03, tol=1e-4, **form)
    assert found.z is not None
    for k, lam in enumerate(found.lambdas):
        vectors = {"x": found.x[:, k], "y": found.y[:, k], "z": found.z[:, k]}
        point = SimpleNamespace(**vars(found.results[k]), **vectors)
        test_analysis.assert_proved(A, b, D, labels, point, form | {"lam": lam})
    assert found.results[0].penalty < 1e-3 * found.results[-1].penalty


def test_the_fused_lasso_starts_where_x_ceases_to_be_constant_and_validates() -> None:
    b = np.repeat([0.0, 2, 1], 8) + 0.3 * np.random.default_rng(0).standard_normal(24)
    A, D = np.eye(24) + 0.1, np.diff(np.eye(24), axis=0)
    found = dbp.path(A, b, 4, 0.05, 2, analysis=D, tol=1e-8)
    residual = b - b.mean()
    assert found.lambdas[0] == pytest.approx(np.abs(np.cumsum(A.T @ residual)).max())
    assert found.cv_errors is not None
    for fold, held in enumerate([slice(0, None, 2), slice(1, None, 2)]):
        kept = slice(1 - fold, None, 2)
        alone = dbp.solve(A[kept], b[kept], lam=found.lambdas[0] / 2, analysis=D, tol=1e-8)
        error = np.mean((A[held] @ alone.x - b[held]) ** 2)
        assert found.cv_errors[fold, 0] == pytest.approx(error, rel=0.05)
    with pytest.raises(ValueError, match="there is no path"):
        dbp.path(A, np.ones(24), analysis=D)


def test_one_lambda_on_tall_data_needs_a_only_for_its_proof() -> None:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((50_000, 20))
    b = A[:, :8].sum(axis=1) + 3 + rng.standard_normal(len(A))
    found = dbp.solve(A, b, lam=100, intercept=True)
    assert found.status == "optimal" and found.passes < 10
    assert_proved(A, b, found.x, found.y, found.intercept, lam=100, intercept=True)
