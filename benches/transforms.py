"""The language of `--operator` through SciPy and PyWavelets, for peers and for making data."""

import math
import timeit
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pywt
import scipy.fft
import scipy.signal
from scipy.sparse.linalg import LinearOperator

Product = Callable[[Any], Any]


def linear(shape: tuple[int, int], forward: Product, adjoint: Product, kind: Any = float) -> Any:
    return LinearOperator(shape, forward, adjoint, dtype=kind)


def on_array(dims: tuple[int, ...], forward: Product, adjoint: Product, kind: Any = float) -> Any:
    def flat(product: Product) -> Product:
        return lambda x: product(x.reshape(dims)).ravel()

    return linear((math.prod(dims), math.prod(dims)), flat(forward), flat(adjoint), kind)


def diag(factors: Any) -> Any:
    conjugates = factors.conj()
    return on_array(factors.shape, lambda x: factors * x, lambda y: conjugates * y, factors.dtype)


def take(indices: Any, n: int) -> Any:
    """The indices must be distinct."""

    def spread(y: Any) -> Any:
        x = np.zeros(n, y.dtype)
        x[indices] = y
        return x

    return linear((indices.size, n), lambda x: x[indices], spread)


def unitary(forward: Any, inverse: Any, kind: Any) -> Callable[..., Any]:
    def build(*dims: int) -> Any:
        products = (lambda x: forward(x, norm="ortho")), (lambda y: inverse(y, norm="ortho"))
        return on_array(dims, *products, kind)

    return build


def wavelet(name: str, levels: int, *dims: int) -> Any:
    """Each size must be a multiple of 2 to the power of the levels."""

    def analyse(x: Any) -> Any:
        return pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", levels))

    def synthesise(y: Any) -> Any:
        return pywt.waverecn(pywt.array_to_coeffs(y, bands), name, "periodization")

    bands = analyse(np.zeros(dims))[1]
    return on_array(dims, lambda x: analyse(x)[0], synthesise)


def convolve(kernel: Any, *dims: int) -> Any:
    """The kernel must be real, and of odd sizes. It uses the quickest of SciPy's three methods."""
    methods = scipy.signal.convolve, scipy.signal.fftconvolve, scipy.signal.oaconvolve
    x, flipped = np.ones(dims), np.flip(kernel)
    best = min(methods, key=lambda f: min(timeit.repeat(lambda: f(x, kernel, "same"), number=1)))
    return on_array(dims, lambda x: best(x, kernel, "same"), lambda y: best(y, flipped, "same"))


def vstack(*members: Any) -> Any:
    ends = np.cumsum([member.shape[0] for member in members])

    def forward(x: Any) -> Any:
        return np.concatenate([member @ x for member in members])

    def adjoint(y: Any) -> Any:
        return sum(m.rmatvec(part) for m, part in zip(members, np.split(y, ends[:-1]), strict=True))

    return linear((ends[-1], members[0].shape[1]), forward, adjoint, members[0].dtype)


def evaluate(expression: str, arrays: Mapping[str, Any]) -> Any:
    """For the benchmarks' own expressions, which are also Python."""
    functions = {f.__name__: f for f in (diag, take, wavelet, convolve, vstack)}
    fft = unitary(scipy.fft.fftn, scipy.fft.ifftn, complex)
    dct = unitary(scipy.fft.dctn, scipy.fft.idctn, float)
    return eval(expression, {"fft": fft, "dct": dct, "db4": "db4", **functions, **arrays})
