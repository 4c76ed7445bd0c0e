"""A matrix D that is known only by its products."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import planted

import dbp_mpi as dbp
from dbp_mpi import _probing

DIFFERENCES = np.diff(np.eye(50), axis=0)


class Linop:
    """The differences down a picture, with the interface of SigPy's operators."""

    ishape = (10, 5)
    oshape = (9, 5)

    def H(self, differences: Any) -> Any:
        return -np.diff(differences, axis=0, prepend=0, append=0)

    def __call__(self, picture: Any) -> Any:
        assert picture.shape == self.ishape
        return np.diff(picture, axis=0)


def matrix_of(operator: Any) -> Any:
    shape, places, values = _probing.probed(_probing.as_foreign(operator, float))
    return scipy.sparse.coo_array((values, places), shape=shape)


@pytest.mark.parametrize(
    ("operator", "matrix"),
    [
        (aslinearoperator(DIFFERENCES), DIFFERENCES),
        (pylops.FirstDerivative(50, kind="forward"), np.vstack([DIFFERENCES, np.zeros(50)])),
        (pylops.signalprocessing.FFT(50), np.fft.fft(np.eye(50), norm="ortho")),
        (Linop(), np.eye(50)[5:] - np.eye(50)[:-5]),
    ],
)
def test_an_operator_gives_the_answer_of_its_matrix(operator: Any, matrix: Any) -> None:
    A, b, _ = planted()
    found = dbp.solve(A, b, lam=1, analysis=operator)
    assert found.objective == pytest.approx(dbp.solve(A, b, lam=1, analysis=matrix).objective, 2e-4)
    assert_allclose(A.T @ found.y, matrix.conj().T @ found.z, atol=1e-8)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.complex128])
@pytest.mark.parametrize("density", [0, 0.01, 0.2, 1])
def test_the_entries_are_found_exactly(density: float, kind: Any) -> None:
    rng = np.random.default_rng(1)
    # With entries of ±1, the columns of a batch often cancel.
    matrix = rng.choice([-1, 1], (90, 120)) * (rng.random((90, 120)) < density)
    if kind is np.complex128:
        matrix = matrix * 1j ** rng.integers(4, size=matrix.shape)
    assert np.array_equal(matrix_of(aslinearoperator(matrix.astype(kind))).toarray(), matrix)


def test_a_sparse_operator_takes_few_products_and_keeps_no_rounding_error() -> None:
    n, products = 4096, []
    response = np.fft.rfft([1, -2, 1], n)

    def filtered(x: Any) -> Any:
        products.append(1)
        return np.fft.irfft(response * np.fft.rfft(x))

    found = matrix_of(LinearOperator((n, n), filtered, filtered, dtype=float))
    assert found.nnz == 3 * n
    assert len(products) < n / 2
    x = np.cos(np.arange(n))
    assert_allclose(found @ x, x - 2 * np.roll(x, 1) + np.roll(x, 2), atol=1e-13)


@pytest.mark.parametrize(
    ("product", "message"),
    [
        (np.abs, "not linear"),
        (lambda x: x + 1, "not linear"),
        (lambda x: x * np.nan, "not finite"),
        (lambda x: x[1:], "49 entries"),
        (lambda x: "x", "must hold numbers"),
    ],
)
def test_what_is_no_matrix_is_refused(product: Any, message: str) -> None:
    A, b, _ = planted()
    with pytest.raises(ValueError, match=message):
        dbp.solve(A, b, analysis=SimpleNamespace(matvec=product, rmatvec=np.copy, shape=(50, 50)))


def test_a_real_fft_makes_x_real() -> None:
    transform = pylops.signalprocessing.FFT(50, real=True)
    A, b, _ = planted()
    found = dbp.solve(A, b, lam=1, analysis=transform)
    assert found.penalty == pytest.approx(np.abs(transform @ found.x).sum())
    assert np.isrealobj(found.x) and found.penalty > 0


def test_too_many_entries_are_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_probing, "MOST_ENTRIES", 1000)
    with pytest.raises(ValueError, match="write it as an expression"):
        matrix_of(aslinearoperator(np.ones((50, 50))))
