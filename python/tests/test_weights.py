"""Row weights and infinite column weights, against the problems that they stand for."""

from typing import Any

import numpy as np
import pytest
import scipy.sparse as sparse
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from support import Products, assert_proved, noisy

import dbp_mpi

STORAGES = [np.ascontiguousarray, np.asfortranarray, sparse.csc_array, Products]
METHODS: list[dict[str, Any]] = [
    {"algorithm": "auto"},
    {"algorithm": "first-order"},
    {"algorithm": "d-admm", "graph": "ring:3", "partition": "row"},
    {"algorithm": "d-admm", "graph": "ring:3", "partition": "column"},
]
FORMS: list[dict[str, Any]] = [
    {},
    {"sigma": 2.0},
    {"tau": 2.0, "intercept": True},
    {"lam": 3.0, "intercept": True, "standardize": True},
    {"lam": 3.0, "intercept": True, "nonnegative": True},
    {"lam": 3.0, "groups": np.arange(50) % 10, "standardize": True},
]


def method_for(storage: Any, choice: int) -> dict[str, Any]:
    """One of the methods. An operator cannot be cut among the nodes of a graph."""
    return METHODS[choice % (2 if storage is Products else 4)] | {"tol": 1e-9}


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("case", range(len(FORMS)))
def test_a_whole_row_weight_repeats_its_row(case: int, kind: Any) -> None:
    A, b = noisy(seed=case, kind=kind)
    counts = np.random.default_rng(case).integers(4, size=len(b))
    form = FORMS[case]
    repeated = dbp_mpi.solve(A.repeat(counts, axis=0), b.repeat(counts), tol=1e-9, **form)
    for choice, storage in enumerate(STORAGES):
        method = method_for(storage, case + choice)
        weighted = dbp_mpi.solve(storage(A), b, row_weights=counts, **form, **method)
        assert weighted.status == "optimal"
        assert_allclose(weighted.objective, repeated.objective, rtol=1e-7)
        assert_allclose(weighted.x, repeated.x, atol=1e-4)
        assert_allclose(weighted.intercept, repeated.intercept, atol=1e-4)


def test_y_proves_the_problem_with_scaled_rows() -> None:
    A, b = noisy(kind=complex)
    B = np.c_[b, b[::-1]]
    roots = np.random.default_rng(0).uniform(0.1, 3, (len(b), 1))
    found = dbp_mpi.solve(A, B, lam=4, joint=True, row_weights=roots.ravel() ** 2)
    assert_proved(roots * A, roots * B, found.x, found.y, lam=4)


def test_weighted_columns_with_large_means_give_the_answer_of_scikit_learn() -> None:
    A, b = noisy(60, 10)
    A += 1e4 * np.arange(10)
    weights = np.random.default_rng(0).exponential(size=60)
    theirs = Lasso(5 / weights.sum(), tol=1e-12).fit(A, b, sample_weight=weights)
    ours = dbp_mpi.solve(A, b, lam=5, intercept=True, row_weights=weights)
    assert_allclose(ours.x, theirs.coef_, atol=1e-7)
    assert_allclose(ours.intercept, theirs.intercept_, rtol=1e-6)


def test_row_weights_go_with_total_variation() -> None:
    A, b = noisy()
    weights = np.random.default_rng(0).exponential(size=len(b))
    roots = np.sqrt(weights)
    weighted = dbp_mpi.solve(A, b, lam=2, tv=50, row_weights=weights)
    scaled = dbp_mpi.solve(roots[:, None] * A, roots * b, lam=2, tv=50)
    assert_allclose(weighted.objective, scaled.objective, rtol=2e-4)


@pytest.mark.parametrize("case", range(len(FORMS)))
def test_an_infinite_weight_leaves_its_column_out(case: int) -> None:
    A, b = noisy(seed=case)
    form = FORMS[case]
    labels = form.get("groups", np.arange(50))
    weights = np.where(np.arange(labels.max() + 1) % 3, 1.5, np.inf)
    kept = np.isfinite(weights[labels])
    smaller = form | {"groups": labels[kept], "weights": weights[np.isfinite(weights)]}
    without = dbp_mpi.solve(A[:, kept], b, tol=1e-9, **smaller)
    for choice, storage in enumerate(STORAGES):
        method = method_for(storage, case + choice)
        start = np.ones(50) if choice % 2 else None
        found = dbp_mpi.solve(storage(A), b, weights=weights, start=start, **form, **method)
        assert found.status == "optimal"
        assert not found.x[~kept].any()
        assert_allclose(found.x[kept], without.x, atol=1e-4)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1.0] * 19, "row_weights has 19 entries"),
        ([1.0] * 19 + [-1], r"row_weights\[19\] is -1"),
        ([np.nan] * 20, "must be finite"),
        ([np.inf] * 20, "must be finite"),
        ([0.0] * 20, "leaves no row"),
        ([1j] * 20, "row_weights"),
    ],
)
def test_bad_row_weights_are_refused(weights: Any, words: str) -> None:
    with pytest.raises(ValueError, match=words):
        dbp_mpi.solve(*noisy(), lam=1, row_weights=weights)
