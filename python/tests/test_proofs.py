"""`optimal` means the right answer: with offsets, with an inexact operator, and at any stop."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from support import Products, planted

import dbp_mpi as dbp


def regression(seed: int = 5) -> Any:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((150, 12))
    return X, X[:, :4] @ [2, -3, 1, 0.5] + 0.4 * rng.standard_normal(150)


def lasso_objective(A: Any, b: Any, lam: float) -> Any:
    """scikit-learn's least objective with an intercept, and its x."""
    model = Lasso(lam / len(b), tol=1e-12).fit(A, b)
    return norm(model.predict(A) - b) ** 2 / 2 + lam * norm(model.coef_, 1), model.coef_


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("offset", [1e3, 2e9])
def test_offsets_in_b_and_in_the_columns_go_to_the_intercept(kind: Any, offset: float) -> None:
    X, b = regression()
    objective, x = lasso_objective(X, b, 8)
    forms = [{"lam": 8}, {"tau": norm(x, 1)}, {"sigma": np.sqrt(2 * (objective - 8 * norm(x, 1)))}]
    for form in forms:
        found = dbp.solve(kind(X + offset), b - offset, intercept=True, **form)
        assert found.status == "optimal"
        assert_allclose(found.x, x, atol=2e-5)
        assert_allclose(found.intercept, np.mean(b - offset - (X + offset) @ found.x), rtol=1e-12)
        assert_allclose(found.residual, found.residual_norm / norm(b - offset))


def test_an_equality_with_an_offset_has_the_optimum_of_the_linear_program() -> None:
    A, b, _ = planted(30, 90, 6)
    A, b = A - A.mean(axis=0), b - b.mean()
    optimum = scipy.optimize.linprog(np.ones(180), A_eq=np.c_[A, -A], b_eq=b).fun
    for tol, offset in ((1e-6, 3e7), (1e-3, 1e4)):
        found = dbp.solve(np.c_[A, np.ones(30)], b + offset, weights=[1] * 90 + [0], tol=tol)
        assert found.status == "optimal"
        assert_allclose([found.objective, found.x[-1]], [optimum, offset], rtol=10 * tol)


@pytest.mark.parametrize("form", [{"sigma": 6}, {"lam": 8}, {}])
def test_an_offset_that_has_rounded_the_data_away_is_named(form: Any) -> None:
    X, b = regression()
    with pytest.warns(dbp.ConvergenceWarning, match="offset"):
        found = dbp.solve(X, (b if form else X[:, 0]) + 1e14, intercept=True, **form)
    assert (found.status, found.cause) == ("stalled", "offset")


def test_groups_on_uncentred_columns_take_no_more_steps() -> None:
    X, b = regression()
    form: Any = {"lam": 3, "groups": np.arange(12) // 3, "intercept": True}
    centred = dbp.solve(X - X.mean(axis=0), b, **form)
    found = dbp.solve(X + np.logspace(0, 4, 12), b + 1e5, **form)
    assert found.status == "optimal"
    assert found.steps <= 2 * centred.steps
    assert_allclose(found.objective, centred.objective, rtol=2e-6)


@pytest.mark.parametrize("unit", [1, 1e6, 1e9])
def test_a_timestamp_column_does_not_lose_the_other_features(unit: float) -> None:
    X, b = regression()
    seconds = 1.8e9 + 3e7 * np.random.default_rng(1).random(150)
    A, b = np.c_[X, seconds * unit], b + (seconds - seconds.mean()) / 1e7
    objective, x = lasso_objective(A, b, 8)
    found = dbp.solve(A, b, lam=8, intercept=True)
    assert found.status == "optimal"
    assert_allclose(found.objective, objective, rtol=1e-6)
    assert_allclose(found.x[:4], x[:4], rtol=1e-4)


def test_a_path_and_its_folds_ignore_offsets() -> None:
    X, b = regression()
    plain, found = (dbp.path(X + c, b + c, 30, 1e-3, 4, intercept=True) for c in (0, 1e8))
    assert (found.status, found.best) == ("optimal", plain.best)
    assert_allclose(found.cv_mean, plain.cv_mean, rtol=1e-5)
    assert_allclose(found.x, plain.x, atol=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, Products])
def test_constant_columns_have_no_path(kind: Any) -> None:
    with pytest.raises(ValueError, match="there is no path"):
        dbp.path(kind(np.full((150, 7), 0.3)), regression()[1], intercept=True)


def true_gap(A: Any, b: Any, lam: float, found: Any) -> float:
    """The gap of the Lasso, from the matrix itself."""
    y = found.y / max(1, abs(A.T @ found.y).max())
    objective = norm(A @ found.x - b) ** 2 / 2 + lam * norm(found.x, 1)
    return float(1 - (lam * b @ y - (lam * norm(y)) ** 2 / 2) / objective)


@pytest.mark.filterwarnings("ignore::dbp_mpi.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", ["auto", "first-order"])
@pytest.mark.parametrize("where", ["everywhere", "one column", "a factor"])
@pytest.mark.parametrize(("error", "tol"), [(2e-5, 1e-7), (1e-5, 1e-3), (1e-3, 1e-1)])
def test_the_gap_counts_a_wrong_adjoint(algorithm: str, where: str, error: Any, tol: Any) -> None:
    for seed in range(5):
        A, b, x = planted(50, 160, 5, seed)
        E = -A if where == "a factor" else np.random.default_rng(seed + 9).standard_normal(A.shape)
        if where == "one column":
            E = -A * (x == x.max())
        operator = SimpleNamespace(matvec=A.__matmul__, rmatvec=(A + error * E).T.__matmul__)
        found = dbp.solve(operator, b, lam=2, tol=tol, algorithm=algorithm)
        assert found.gap >= true_gap(A, b, 2, found) - 1e-12
        assert abs(A.T @ found.y).max() <= 1
        assert (found.status, found.cause) == (
            ("optimal", None) if tol > error else ("stalled", "operator")
        )
        assert found.steps < 500


@pytest.mark.filterwarnings("ignore::dbp_mpi.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", ["auto", "first-order"])
def test_the_gap_counts_single_precision(algorithm: str) -> None:
    A, b, _ = planted(80, 300, 8)
    single = A.astype(np.float32)
    operator = SimpleNamespace(
        matvec=lambda x: single @ x.astype(np.float32),
        rmatvec=lambda y: single.T @ y.astype(np.float32),
    )
    for tol, status in ((1e-4, "optimal"), (1e-9, "stalled")):
        found = dbp.solve(operator, b, lam=2, tol=tol, algorithm=algorithm)
        assert (found.status, found.steps < 1000) == (status, True)
        assert true_gap(single.astype(float), b, 2, found) <= found.gap <= 1e-4
        assert abs(operator.rmatvec(found.y)).max() <= 1
    assert found.cause == "operator"


@pytest.mark.filterwarnings("ignore::dbp_mpi.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", ["auto", "working-set", "first-order"])
@pytest.mark.parametrize("seed", range(4))
def test_a_later_stop_returns_no_worse_x(algorithm: str, seed: int) -> None:
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((120, 400)) * np.logspace(0, -2, 400) + 0.1 * seed
    b = A @ (rng.standard_normal(400) / np.arange(1, 401) ** 0.5)
    stops = [dbp.solve(A, b, lam=0.01, algorithm=algorithm, max_steps=k) for k in range(1, 60)]
    objectives = np.array([found.objective for found in stops])
    assert np.all(objectives[1:] <= objectives[:-1] * (1 + 1e-6))


@pytest.mark.parametrize("seed", [3, 4, 6])
def test_a_small_sigma_on_a_coherent_dictionary_is_not_much_slower_than_none(seed: int) -> None:
    rng, time = np.random.default_rng(seed), np.arange(48)
    decays = [np.exp((2j * np.pi * rng.random(8) - 0.08) * time[:, None]) for _ in range(2)]
    plane = (decays[0] * np.logspace(0, -2, 8)) @ decays[1].T
    rows, columns = np.divmod(np.sort(rng.choice(48 * 48, 280, replace=False)), 48)
    noise = 0.002 * np.exp(2j * np.pi * rng.random(280))
    A = dbp.operator("take(keep, 9216) @ fft(96, 96).H", keep=96 * rows + columns)
    exact, noisy = (dbp.solve(A, plane[rows, columns] + noise, sigma=s) for s in (0, norm(noise)))
    assert noisy.status == "optimal"
    assert noisy.steps <= 2 * exact.steps
