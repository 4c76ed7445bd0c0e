"""The elastic net: each proof checked from the data, and the answers against scikit-learn's."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse as sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNet, ElasticNetCV, Ridge
from sklearn.model_selection import PredefinedSplit
from support import Products, noisy

import dbp_mpi

WEIGHTS = np.r_[0, 0, np.linspace(0.5, 2, 48)]
FORMS: list[dict[str, Any]] = [
    {},
    {"weights": WEIGHTS, "intercept": True},
    {"weights": WEIGHTS, "nonnegative": True, "intercept": True},
    {"groups": np.arange(50) % 10, "weights": WEIGHTS[1:11], "intercept": True},
    {"real": True, "intercept": True},
]
ALONG_EDGES = {"graph": "ring:3", "finish": "off", "tol": 1e-5}
METHODS: list[dict[str, Any]] = [
    {"algorithm": "auto"},
    {"algorithm": "first-order"},
    {"algorithm": "d-admm", "graph": "ring:3", "partition": "column"},
    {"algorithm": "d-admm", "partition": "row", **ALONG_EDGES},
    {"algorithm": "d-lasso", "partition": "column", **ALONG_EDGES},
]


def assert_net_proved(A: Any, b: Any, found: Any, lam: float, ridge: float, **form: Any) -> None:
    """That z is within its bounds, and that the bound of y and z meets the objective of x."""
    x, y, z = found.x, found.y, found.z
    D = form.get("analysis", np.eye(len(x)))
    labels = np.unique(form.get("groups", np.arange(len(D))), return_inverse=True)[1]
    weights = form.get("weights", np.ones(labels.max() + 1))

    def norms(v: Any) -> Any:
        return np.sqrt(np.bincount(labels, (np.abs(v.reshape(len(v), -1)) ** 2).sum(axis=1)))

    assert found.status == "optimal"
    assert np.all(norms(z) <= weights + 1e-12)
    g, sums = A.conj().T @ y - D.conj().T @ z, y.sum(axis=0)
    best_x = lam * g / ridge
    if np.isrealobj(x):
        lower = 0 if form.get("nonnegative") else form.get("lower", -np.inf)
        best_x, sums = np.clip(best_x.real, lower, form.get("upper", np.inf)), sums.real
        assert x.min() >= lower
    assert not form.get("intercept") or np.all(np.abs(sums) < 1e-4)

    def ridge_term(v: Any) -> Any:
        return ridge * np.linalg.norm(v) ** 2 / 2

    penalty = weights @ norms(D @ x)
    objective = np.linalg.norm(A @ x + found.intercept - b) ** 2 / 2 + lam * penalty + ridge_term(x)
    gain = np.vdot(b, y).real - np.vdot(g, best_x).real
    bound = lam * gain + ridge_term(best_x) - (lam * np.linalg.norm(y)) ** 2 / 2
    assert_allclose([found.objective, found.penalty], [objective, penalty], rtol=1e-9, atol=1e-12)
    assert_allclose(bound, objective, rtol=2 * form.get("tol", 1e-6))


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_proves_every_form(method: dict[str, Any], kind: Any) -> None:
    for seed, form in enumerate(FORMS):
        A, b = noisy(seed=seed, kind=kind)
        found = dbp_mpi.solve(A, b, lam=2, ridge=3, **form, **method)
        assert_net_proved(A, b, found, 2, 3, **form, **method)


@pytest.mark.parametrize("algorithm", ["working-set", "first-order"])
@pytest.mark.parametrize("ridge", [1e-20, 1e-9, 1e-3, 1e3, 1e12])
def test_a_ridge_of_any_size_is_proved(ridge: float, algorithm: str) -> None:
    A, b = noisy()
    A[:, 1] = A[:, 0]
    found = dbp_mpi.solve(A, b, lam=0.3, ridge=ridge, algorithm=algorithm)
    assert_net_proved(A, b, found, 0.3, ridge)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, Products])
def test_several_vectors_are_proved_apart_and_jointly(storage: Any) -> None:
    A, b = noisy()
    B = np.c_[b, b[::-1]]
    joint = dbp_mpi.solve(storage(A), B, lam=2, ridge=3, joint=True, intercept=True)
    assert_net_proved(A, B, joint, 2, 3, intercept=True)
    apart = dbp_mpi.solve(storage(A), B, lam=2, ridge=3)
    second = dbp_mpi.solve(A, B[:, 1], lam=2, ridge=3)
    assert apart.z is not None
    assert_allclose(apart.x[:, 1], second.x, atol=1e-3)
    assert_allclose(apart.z[:, 1], second.z, atol=1e-2)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_ridge_goes_with_the_analysis_form(kind: Any) -> None:
    A, b = noisy(kind=kind)
    D = np.diff(np.eye(50), axis=0)
    forms: list[dict[str, Any]] = [{"analysis": D}, {"lower": -0.1, "upper": 0.5}]
    for form in [*forms, forms[0] | forms[1]]:
        found = dbp_mpi.solve(A, b, lam=2, ridge=3, tol=1e-5, **form)
        assert_net_proved(A, b, found, 2, 3, tol=1e-5, **form)


def test_the_answer_is_that_of_scikit_learn() -> None:
    A, b = noisy(40, 60)
    A += 1e3 * np.arange(60)
    weights = np.random.default_rng(0).exponential(size=40)
    form: dict[str, Any] = {"intercept": True, "row_weights": weights, "ridge": 6}
    theirs = ElasticNet(8 / weights.sum(), l1_ratio=0.25, tol=1e-14).fit(A, b, weights)
    ours = dbp_mpi.solve(A, b, lam=2, **form)
    assert_allclose(ours.x, theirs.coef_, atol=1e-7)
    assert dbp_mpi.solve(A, b, lam=2, start=ours, **form).steps <= 1

    theirs = Ridge(6).fit(A, b, weights)
    ours = dbp_mpi.solve(A, b, lam=1, weights=np.zeros(60), **form)
    assert_allclose(ours.x, theirs.coef_, atol=1e-7)
    assert_allclose(ours.intercept, theirs.intercept_, rtol=1e-6)


def test_standardize_changes_the_weights_and_not_the_ridge() -> None:
    A, b = noisy()
    A *= np.linspace(0.1, 10, 50)
    found = dbp_mpi.solve(A, b, lam=2, ridge=3, standardize=True, intercept=True)
    assert_net_proved(A, b, found, 2, 3, weights=A.std(axis=0) * (1 + 1e-13), intercept=True)


@pytest.mark.parametrize("algorithm", ["working-set", "first-order"])
def test_a_path_and_its_folds_are_those_of_scikit_learn(algorithm: str) -> None:
    A, b = noisy(30, 60)
    found = dbp_mpi.path(
        A, b, 12, folds=3, l1_ratio=0.2, intercept=True, algorithm=algorithm, tol=1e-10
    )
    folds = PredefinedSplit(np.arange(30) % 3)
    theirs = ElasticNetCV(l1_ratio=0.2, alphas=12, eps=0.01, cv=folds, tol=1e-12, max_iter=10**5)
    theirs.fit(A, b)
    assert found.status == "optimal"
    assert_allclose(found.lambdas, 30 * 0.2 * theirs.alphas_, rtol=1e-8)
    assert found.cv_mean is not None
    assert_allclose(found.cv_mean, theirs.mse_path_.mean(axis=1), rtol=1e-4)
    assert_allclose(found.x[:, found.best], theirs.coef_, atol=1e-4)
    assert np.count_nonzero(found.x[:, -1]) > len(b)


@pytest.mark.filterwarnings("ignore::dbp_mpi.ConvergenceWarning")
@pytest.mark.parametrize("method", [{"algorithm": "working-set"}, METHODS[1], *METHODS[3:]])
def test_a_resumed_solve_ends_with_the_same_bits(method: dict[str, Any], tmp_path: Path) -> None:
    A, b = noisy()
    form: dict[str, Any] = {"lam": 0.5, "ridge": 3, "intercept": True, **method}
    whole = dbp_mpi.solve(A, b, **form)
    saved: dict[str, Any] = {"checkpoint": tmp_path / "net", "resume": True}
    assert dbp_mpi.solve(A, b, max_steps=whole.steps // 2, **form, **saved).status != "optimal"
    with pytest.raises(ValueError, match="ridge"):
        dbp_mpi.solve(A, b, **form | {"ridge": 4}, **saved)
    assert_array_equal(dbp_mpi.solve(A, b, **form, **saved).x, whole.x)


def test_ridge_regression_that_nearly_fits_b_is_proved() -> None:
    A, b = noisy(3, 50)
    found = dbp_mpi.solve(A, b, lam=1, ridge=1e-7, weights=WEIGHTS * (np.arange(50) > 9))
    assert_net_proved(A, b, found, 1, 1e-7, weights=WEIGHTS * (np.arange(50) > 9))


def test_a_bad_ridge_is_refused() -> None:
    A, b = noisy()
    with pytest.raises(ValueError, match="ridge.* needs .*lam"):
        dbp_mpi.solve(A, b, sigma=1, ridge=1)
    for ridge in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="ridge"):
            dbp_mpi.solve(A, b, lam=1, ridge=ridge)
    for ratio in (0, 1.1, np.nan):
        with pytest.raises(ValueError, match="l1_ratio"):
            dbp_mpi.path(A, b, l1_ratio=ratio)
