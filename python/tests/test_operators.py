"""Other packages' operators are taken as they are, and PyLops takes ours."""

import pickle
import subprocess
import sys
from types import SimpleNamespace
from typing import Any

import numpy as np
import pylops
import pytest
import scipy.fft
from numpy.testing import assert_allclose
from pylops.optimization import basic, leastsquares, sparsity
from support import assert_proved, noisy, planted

import dbp_mpi as dbp
from dbp_mpi import spgl1


class Linop:
    """A matrix with the interface of SigPy's operators, which computes in the type of its input."""

    def __init__(self, matrix: Any, oshape: list[int], ishape: list[int]) -> None:
        self.matrix, self.oshape, self.ishape = matrix, oshape, ishape

    def __call__(self, array: Any) -> Any:
        assert list(array.shape) == self.ishape
        result = np.zeros(self.oshape, array.dtype)
        result += (self.matrix @ array.ravel()).reshape(self.oshape)
        return result

    @property
    def H(self) -> "Linop":
        return Linop(self.matrix.conj().T, self.ishape, self.oshape)


@pytest.mark.parametrize("kinds", [(float, float), (float, complex), (complex, complex)])
def test_a_linop_gets_arrays_of_its_shapes(kinds: tuple[type, type]) -> None:
    A, b = noisy(kind=kinds[0])[0], noisy(kind=kinds[1])[1]
    linop = Linop(A, [4, 5], [5, 2, 5])
    for given in b, b.reshape(4, 5), np.asfortranarray(b.reshape(4, 5)):
        found = dbp.solve(linop, given, lam=2)
        assert_proved(A, b, found.x, found.y, lam=2)
    x, residual, _, _ = spgl1.spg_bpdn(linop, b, 1.0, weights=2)
    assert_allclose(residual, b - A @ x, atol=1e-12)
    with pytest.raises(ValueError, match=r"oshape \(4, 5\), but b has the shape \(5, 4\)"):
        dbp.solve(linop, b.reshape(5, 4))


def strict(function: Any, dtype: Any) -> Any:
    """The same function, which refuses all but contiguous vectors of one type."""

    def product(vector: Any) -> Any:
        assert vector.dtype == dtype and vector.flags.c_contiguous
        return function(vector)

    return product


@pytest.mark.parametrize("has_shape", [True, False])
@pytest.mark.parametrize(
    ("dtype", "kind"), [(np.float32, float), (np.float32, complex), (np.complex64, complex)]
)
def test_single_precision_is_handed_to_an_operator_that_declares_it(
    dtype: Any, kind: type, has_shape: bool
) -> None:
    A = noisy(kind=complex if dtype is np.complex64 else float)[0].astype(dtype)
    b = noisy(kind=kind)[1]
    single = SimpleNamespace(
        matvec=strict(A.dot, dtype),
        rmatvec=strict(A.conj().T.dot, dtype),
        dtype=dtype,
        shape=A.shape if has_shape else None,
    )
    found = dbp.solve(single, b, lam=2, tol=1e-4)
    assert found.objective == pytest.approx(dbp.solve(A, b, lam=2).objective, rel=1e-4)
    assert_allclose(spgl1.spg_bpdn(single, b, 1e3)[2], -A.conj().T @ b, atol=1e-3)


@pytest.mark.parametrize("algorithm", ["auto", "first-order"])
@pytest.mark.parametrize("declared", [None, float, complex])
@pytest.mark.parametrize("form", [{}, {"sigma": 1.0}, {"lam": 2.0, "intercept": True}])
def test_a_real_output_of_a_complex_x(form: Any, declared: Any, algorithm: str) -> None:
    """Re(Cx) is a real matrix times the parts of x, and the two parts of an entry are a group."""
    C, b = noisy(kind=complex)[0], noisy()[1]
    A = SimpleNamespace(
        matvec=lambda x: (C @ x).real,
        rmatvec=strict(C.conj().T.dot, float),
        shape=C.shape,
        dtype=declared,
    )
    found = dbp.solve(A, b, algorithm=algorithm, **form)
    assert np.isrealobj(found.y) and np.isrealobj(found.intercept)
    parts, groups = np.r_[found.x.real, found.x.imag], np.arange(100) % 50
    assert_proved(np.c_[C.real, -C.imag], b, parts, found.y, found.intercept, groups=groups, **form)


def test_a_complex_output_of_a_real_x() -> None:
    C, b = noisy(kind=complex)
    A = SimpleNamespace(
        matvec=strict(C.dot, float), rmatvec=lambda y: (C.conj().T @ y).real, shape=C.shape
    )
    found = dbp.solve(A, b, lam=2)
    assert_proved(C, b, found.x, found.y, lam=2, real=True)


def test_pylops_real_fft_gives_the_optimum_of_its_own_fista() -> None:
    rng = np.random.default_rng(4)
    traces = np.sort(rng.choice(12, 7, replace=False))
    spectrum = pylops.signalprocessing.FFT2D((12, 20), real=True)
    A = pylops.Restriction((12, 20), traces, axis=0) @ spectrum.H
    b = np.sin(0.7 * np.arange(20) + 0.5 * traces[:, None]).ravel()
    start = np.zeros(A.shape[1], complex)
    x = sparsity.fista(A, b, x0=start, niter=1000, eps=0.4, alpha=1, tol=0)[0]
    expected = np.linalg.norm(A.matvec(x) - b) ** 2 / 2 + 0.2 * np.abs(x).sum()
    found = dbp.solve(A, b, lam=0.2)
    assert found.objective == pytest.approx(expected, rel=2e-6)
    assert np.abs(A.rmatvec(found.y)).max() <= 1 + 1e-9


# Each is given a square operator F, and a PyLops operator P of the same shape.
COMBINATIONS: dict[str, Any] = {
    "stacks": lambda F, P: pylops.VStack([F, P, F]) @ pylops.HStack([F, P]),
    "blocks": lambda F, P: pylops.BlockDiag([F, P]) @ pylops.Block([[F, P], [P, F]]),
    "kronecker": lambda F, P: pylops.Kronecker(F, P, dtype=F.dtype),
    "products": lambda F, P: (P @ F) @ (F @ P) @ (F * P) @ (F.H @ F),
    "sums": lambda F, P: (F + P) @ (P - F) @ (F - 2 * F),
    "others": lambda F, P: (-F) @ F**2 @ F.T @ F.conj() @ (F * 3),
}


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("name", COMBINATIONS)
def test_pylops_combines_an_expression_as_it_does_a_matrix(name: str, kind: type) -> None:
    M = planted(4, 4, kind=kind)[0]
    P = pylops.Diagonal(np.arange(1, 5, dtype=kind), dtype=kind)
    own = COMBINATIONS[name](dbp.operator("M", M=M), P)
    expected = COMBINATIONS[name](pylops.MatrixMult(M, dtype=kind), P).todense()
    assert_allclose(own.todense(), expected, atol=1e-9)
    assert_allclose(own.H.todense(), expected.conj().T, atol=1e-9)


SOLVERS: dict[str, Any] = {
    "fista": lambda A, b: sparsity.fista(A, b, niter=20),
    "omp": lambda A, b: sparsity.omp(A, b, niter_outer=3),
    "irls": lambda A, b: sparsity.irls(A, b, nouter=2, kind="model"),
    "cgls": lambda A, b: basic.cgls(A, b, niter=5),
    "normal": lambda A, b: leastsquares.normal_equations_inversion(A, b, [A], epsRs=[1], epsI=1),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_pylops_solves_with_an_expression_as_it_does_with_a_matrix(name: str) -> None:
    M, b, _ = planted()
    expected = SOLVERS[name](pylops.MatrixMult(M), b)[0]
    assert_allclose(SOLVERS[name](dbp.operator("M", M=M), b)[0], expected, atol=1e-4)


def test_pylops_is_never_imported_and_may_be_imported_late() -> None:
    script = (
        "import sys, numpy, dbp_mpi as dbp\n"
        "F = dbp.operator('2 * eye(3)')\n"
        "dbp.solve(F.H @ F, [1, 2, 3])\n"
        "assert not hasattr(F, 'todense') and not {'pylops', 'scipy'} & sys.modules.keys()\n"
        "import pylops\n"
        "assert (pylops.VStack([F, F]).H @ numpy.ones(6)).tolist() == [4, 4, 4]\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", ["d", "H", "dct", "haar"])
def test_a_product_of_expressions_keeps_arrays_of_the_same_name_apart(name: str) -> None:
    first, second, third, x = np.random.default_rng(0).standard_normal((4, 8))
    left = dbp.operator(f"diag({name})", **{name: first})
    text = f"diag({name}) @ diag({name}_) @ dct(8).H @ wavelet(haar, 1, 8)"
    right = dbp.operator(text, **{name: second, f"{name}_": third})
    product = pickle.loads(pickle.dumps(left @ right))
    bands = np.r_[x[::2] + x[1::2], x[::2] - x[1::2]] / np.sqrt(2)
    assert type(product) is dbp.Operator
    assert_allclose(product @ x, first * second * third * scipy.fft.idct(bands, norm="ortho"))


def test_a_wavelet_warns_where_it_is_not_orthogonal_and_the_advised_size_is_orthogonal() -> None:
    with pytest.warns(UserWarning, match="use the size 32×24"):
        dbp.operator("wavelet(db4, 3, 30, 18)")
    padded = dbp.operator("wavelet(db4, 3, 32, 24)")
    picture = np.random.default_rng(0).standard_normal(32 * 24)
    assert np.allclose(padded.rmatvec(padded.matvec(picture)), picture)


def test_stop_at_change_ends_near_the_answer_with_an_honest_gap() -> None:
    rng = np.random.default_rng(0)
    taper = np.exp(-4 * np.linspace(-1, 1, 64 * 64) ** 2)
    a = dbp.operator("diag(taper) @ dct(64, 64)", taper=taper)
    b = a @ (rng.standard_normal(64 * 64) * (rng.random(64 * 64) < 0.3))
    proved = dbp.solve(a, b, lam=1e-3)
    settled = dbp.solve(a, b, lam=1e-3, stop_at_change=1e-4)
    assert settled.status == "settled"
    assert settled.steps < proved.steps
    assert settled.lower_bound <= proved.objective <= settled.objective < 1.01 * proved.objective


@pytest.mark.parametrize("spread", [0.1, 3])
def test_a_large_operator_is_proved_whether_or_not_its_columns_have_like_norms(
    spread: float,
) -> None:
    """With a diagonal A, the Lasso is a soft threshold of each entry."""
    rng = np.random.default_rng(0)
    norms = 10 ** rng.uniform(-spread, spread, 20_000)
    b = rng.standard_normal(norms.size)
    found = dbp.solve(dbp.operator("diag(norms)", norms=norms), b, lam=0.5, tol=1e-9)
    expected = np.sign(b) * np.maximum(np.abs(norms * b) - 0.5, 0) / norms**2
    assert found.status == "optimal"
    assert_allclose(norms * found.x, norms * expected, atol=1e-3)
