"""An operator owns its arrays, and no mask is dropped in silence."""

import subprocess
import sys
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import dbp_mpi as dbp
from dbp_mpi import spgl1
from dbp_mpi.sklearn import BasisPursuit, Lasso, LassoCV

A = np.array([[1.0, 1, 0], [0, 1, 1]])
b = np.array([2.0, 2])
TALL = np.vstack([A, 2 * A])
TARGETS = np.array([2.0, 2, 4, 4])


def test_an_operator_keeps_its_own_copy_of_a_dense_array() -> None:
    d = np.ones(3)
    F = dbp.operator("diag(d)", d=d)
    measured = F @ np.array([1.0, 2, 3])
    d *= 2
    assert_allclose(dbp.solve(F, measured).x, [1, 2, 3], atol=1e-5)
    assert_allclose(F.H @ measured, [1, 2, 3])


@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
def test_an_operator_keeps_its_own_copy_of_a_sparse_matrix(layout: str) -> None:
    M = scipy.sparse.coo_array(A).asformat(layout)
    F = dbp.operator("M", M=M)
    M.data *= 2
    for indices in (M.row, M.col) if layout == "coo" else (M.indices,):
        indices[:] = 0
    assert_allclose(F @ np.array([1.0, 2, 4]), [3, 6])
    assert_allclose(dbp.solve(F, b).x, [0, 2, 0], atol=1e-5)


def masked(values: Any) -> Any:
    """A copy of the values in which the first is masked."""
    array = np.ma.array(values, copy=True)
    array[(0,) * array.ndim] = np.ma.masked
    return array


def in_objects(array: Any) -> Any:
    """A plain array of objects, one of which is `np.ma.masked`."""
    objects = np.ma.getdata(array).astype(object)
    objects.reshape(-1)[:1] = np.fromiter([np.ma.masked], object)
    return objects


def behind_conversion(array: Any) -> Any:
    """An object that turns into a masked array, as a netCDF variable does."""
    return type("Variable", (), {"__array__": lambda *_, **__: array})()


def returning(product: str, result: Any) -> Any:
    """A as two products, of which one returns `result` whatever it is given."""
    products = {"matvec": A.dot, "rmatvec": A.T.dot, product: lambda _: result}
    return SimpleNamespace(shape=A.shape, **products)


# Each use is a call with one array, and values for which that call is valid.
USES: dict[str, tuple[Callable[[Any], Any], Any]] = {
    "A": (lambda given: dbp.solve(given, b), A),
    "b": (lambda given: dbp.solve(A, given), b),
    "weights": (lambda given: dbp.solve(A, b, weights=given), [1.0, 1, 1]),
    "groups": (lambda given: dbp.solve(A, b, groups=given), [0, 1, 2]),
    "start": (lambda given: dbp.solve(A, b, start=given), [0.0, 2, 0]),
    "x_ref": (lambda given: dbp.solve(A, b, x_ref=given), [0.0, 2, 0]),
    "sigma": (lambda given: dbp.solve(A, b, sigma=given), [0.1]),
    "graph": (lambda given: dbp.solve(A, b, algorithm="d-admm", graph=given), [[0, 1]]),
    "matvec": (lambda given: dbp.solve(returning("matvec", given), b), b),
    "rmatvec": (lambda given: dbp.solve(returning("rmatvec", given), b), [1.0, 1, 1]),
    "lambdas": (lambda given: dbp.path(A, b, lambdas=given), [1.0, 0.5]),
    "folds": (lambda given: dbp.path(TALL, TARGETS, folds=given), [0, 0, 1, 1]),
    "operator": (lambda given: dbp.operator("take(keep, 4)", keep=given), [0, 3]),
    "product": (lambda given: dbp.operator("eye(2)") @ given, b),
    "spgl1 A": (lambda given: spgl1.spg_bp(given, b), A),
    "spgl1 b": (lambda given: spgl1.spg_bp(A, given), b),
    "spgl1 sigma": (lambda given: spgl1.spg_bpdn(A, b, given), [0.1]),
    "spgl1 tau": (lambda given: spgl1.spg_lasso(A, b, given), [1.0]),
    "fit X": (lambda given: BasisPursuit().fit(given, b), A),
    "fit y": (lambda given: Lasso().fit(A, given), b),
    "predict": (lambda given: Lasso().fit(A, b).predict(given), A),
    "score y": (lambda given: Lasso().fit(A, b).score(A, given), b),
    "score weights": (lambda given: Lasso().fit(A, b).score(A, b, given), b),
    "alphas": (lambda given: LassoCV(alphas=given, cv=2).fit(TALL, TARGETS), [1.0, 0.5]),
    "cv": (lambda given: LassoCV(cv=[(given, [2, 3])]).fit(TALL, TARGETS), [0, 1]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", USES)
def test_a_masked_entry_is_refused_however_it_is_wrapped(use: str) -> None:
    call, values = USES[use]
    # A list of a masked matrix holds masked rows, and that of a vector holds `np.ma.masked`.
    wrappers: list[Any] = [np.ma.array, list, tuple, deque, in_objects, behind_conversion]
    for wrap in wrappers:
        with pytest.raises(ValueError, match="has masked entries"):
            call(wrap(masked(values)))


@pytest.mark.parametrize("use", USES)
def test_a_missing_value_of_pandas_is_refused(use: str) -> None:
    pandas = pytest.importorskip("pandas")
    call, values = USES[use]
    objects = np.array(values, object)
    objects.flat[0] = pandas.NA
    table = pandas.DataFrame(objects) if objects.ndim == 2 else pandas.Series(objects)
    for given in (objects.tolist(), table, table.astype("Float64")):
        with pytest.raises(ValueError, match="has masked entries"):
            call(given)


def test_a_masked_array_that_hides_nothing_is_taken() -> None:
    rows = list(np.ma.array(A, mask=False))
    groups = np.ma.array([0, 1, 2], mask=False)
    assert_allclose(dbp.solve(rows, b, groups=groups).x, [0, 2, 0], atol=1e-5)


def test_take_refuses_a_boolean_array_but_diag_does_not() -> None:
    rows = np.array([True, False, True, False])
    for given in (rows, rows.tolist(), rows.astype(object), rows[:2]):
        for expression in ("take(rows, 16)", "2 * take ( rows, 2).H"):
            with pytest.raises(ValueError, match=r"np\.flatnonzero\(rows\)"):
                dbp.operator(expression, rows=given)
    x = np.array([5.0, 6, 7, 8])
    assert_allclose(dbp.operator("take(rows, 4)", rows=np.flatnonzero(rows)) @ x, [5, 7])
    assert_allclose(dbp.operator("diag(rows)", rows=rows) @ x, [5, 0, 7, 0])


def test_a_solve_without_masks_does_not_load_them() -> None:
    script = (
        "import sys, numpy, dbp_mpi as dbp\n"
        "loaded_by_numpy = 'numpy.ma' in sys.modules\n"
        "dbp.solve([[1, 1, 0], [0, 1, 1]], (2, 2), groups=numpy.arange(3))\n"
        "dbp.solve(dbp.operator('take(keep, 4)', keep=[0, 3]), [1, 2])\n"
        "assert loaded_by_numpy or 'numpy.ma' not in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
