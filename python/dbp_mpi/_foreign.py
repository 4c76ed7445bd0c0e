"""The caller's own operator, which is handed vectors of the shapes and types that it expects."""

import math
from typing import Any

import numpy as np

from ._arrays import Array, count, flat, numbers

SIGPY_ATTRIBUTES = ("ishape", "oshape", "__call__", "H")


def is_operator(given: Any) -> bool:
    """True for an A that is known by its products, and not by its entries."""
    return hasattr(given, "matvec") or is_linop(given)


def is_linop(given: Any) -> bool:
    """True for an object that has the interface of SigPy's `Linop`, and no `matvec`."""
    return not hasattr(given, "matvec") and all(hasattr(given, name) for name in SIGPY_ATTRIBUTES)


class FlatLinop:
    """A SigPy `Linop` with the interface of SciPy's operators, which act on flat vectors."""

    def __init__(self, linop: Any, b: Array) -> None:
        self.forward = linop
        self.adjoint = linop.H
        self.ishape = tuple(linop.ishape)
        self.oshape = tuple(linop.oshape)
        self.shape = (math.prod(self.oshape), math.prod(self.ishape))
        # SigPy's own operators declare no type, and compute in that of the data.
        self.dtype = getattr(linop, "dtype", b.dtype)
        if b.shape != self.oshape and not (b.ndim in (1, 2) and len(b) == self.shape[0]):
            raise ValueError(f"A has the oshape {self.oshape}, but b has the shape {b.shape}")

    def matvec(self, x: Array) -> Any:
        return self.forward(x.reshape(self.ishape))

    def rmatvec(self, y: Array) -> Any:
        return self.adjoint(y.reshape(self.oshape))


class Foreign:
    """A caller's operator. If it has no shape, it has a row for each row of b.

    It may be real on one side and complex on the other, as a real FFT is. It is then linear only
    over the reals. The solver sees a complex A that ignores the imaginary parts on the real side,
    and gives zeros for them.
    """

    def __init__(self, given: Any, b: Array) -> None:
        self.given = FlatLinop(given, b) if is_linop(given) else given
        if not hasattr(self.given, "rmatvec"):
            raise ValueError("A has matvec but no rmatvec, and a solve needs the adjoint too")
        declared = np.dtype(getattr(self.given, "dtype", None))
        self.is_single = declared.type in (np.float32, np.complex64)
        # These say whether `matvec` and `rmatvec` take complex vectors. At first they are a guess.
        self.has_complex_x = self.has_complex_y = declared.kind == "c"
        self.shape = self.find_shape(len(b) if b.ndim else 1)
        self.find_complex_sides()
        self.is_complex = declared.kind == "c" or self.has_complex_x or self.has_complex_y
        self.dtype = np.dtype(complex if self.is_complex else float)
        self.real_shape = tuple(side * (1 + self.is_complex) for side in self.shape)

    def find_shape(self, rows: int) -> tuple[int, ...]:
        shape = getattr(self.given, "shape", None)
        if not shape:
            y = self.as_expected(np.zeros(rows), self.has_complex_y)
            shape = (rows, np.size(self.given.rmatvec(y)))
        if len(shape) != 2:
            raise ValueError(f"A must be a matrix, but has the shape {shape}")
        return tuple(count("a side of A", side) for side in shape)

    def find_complex_sides(self) -> None:
        """Sets each product to take the kind of number that the other returns.

        One `dtype` cannot describe both sides, and a product of PyLops operators may be complex
        and not say so.
        """
        m, n = self.shape
        self.has_complex_y = np.iscomplexobj(self.matvec(trial_vector(n)))
        x = self.rmatvec(trial_vector(m))
        if self.has_complex_x or self.has_complex_y:
            self.has_complex_x = np.iscomplexobj(x)
        elif x.imag.any():
            # Only the adjoint shows that x is complex, so the first trial had the wrong type.
            self.has_complex_x = True
            self.has_complex_y = np.iscomplexobj(self.matvec(trial_vector(n)))

    def as_expected(self, vector: Array, is_complex: bool) -> Array:
        """Converts a vector to the operator's precision, and to real numbers on a real side."""
        if is_complex:
            return np.ascontiguousarray(vector, np.complex64 if self.is_single else np.complex128)
        return np.ascontiguousarray(vector.real, np.float32 if self.is_single else np.float64)

    def matvec(self, x: Array) -> Array:
        result = self.given.matvec(self.as_expected(x, self.has_complex_x))
        return checked("the result of matvec", result, self.shape[0])

    def rmatvec(self, y: Array) -> Array:
        result = self.given.rmatvec(self.as_expected(y, self.has_complex_y))
        return checked("the result of rmatvec", result, self.shape[1])

    def product(self, parts: Array, adjoint: bool) -> Array:
        """Multiplies by A or Aᴴ. Complex vectors hold their real and imaginary parts in turn."""
        multiply = self.rmatvec if adjoint else self.matvec
        result = multiply(parts.view(self.dtype))
        return flat(f"the result of {multiply.__name__}", result, self.dtype).view(float)


def trial_vector(length: int) -> Array:
    """A complex vector whose entries all differ."""
    return np.asarray(np.exp(1j * np.arange(1, length + 1)))


def checked(name: str, result: Any, length: int) -> Array:
    """Returns the result of a product as a vector of doubles, with its entries in C order."""
    array = numbers(name, result)
    if array.size != length:
        raise ValueError(f"{name} has {array.size} entries, not {length}")
    return array.ravel()
