"""An A that is known by its products: an expression of transforms, or the caller's own object."""

from __future__ import annotations

import copy
import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, Stored, as_array, count, flat, numbers, stored


class Operator:
    """A matrix that is never stored. Make one with `operator`.

    It has `shape`, `dtype`, `H`, `@`, `matvec` and `rmatvec`, so SciPy and PyLops take it too.
    """

    def __init__(self, text: str, arrays: dict[str, Stored]) -> None:
        self.text = text
        self.arrays = arrays
        self.shape, is_complex = _native.describe(self)
        self.dtype = np.dtype(complex if is_complex else float)

    @property
    def H(self) -> Operator:
        """The conjugate transpose."""
        return Operator(f"({self.text}).H", self.arrays)

    def matvec(self, x: ArrayLike) -> Array:
        """A·x, for an x whose entries are in C order."""
        return self._product(numbers("x", x), adjoint=False)

    def rmatvec(self, y: ArrayLike) -> Array:
        """Aᴴ·y."""
        return self._product(numbers("y", y), adjoint=True)

    def __matmul__(self, other: ArrayLike) -> Array:
        if isinstance(other, Operator):
            raise TypeError(f"write a product as one expression: ({self.text}) @ ({other.text})")
        x = numbers("x", other)
        if x.ndim == 2 and len(x) == self.shape[1]:
            return np.stack([self.matvec(column) for column in x.T], axis=1)
        return self.matvec(x)

    def __repr__(self) -> str:
        return f"<{self.shape[0]}×{self.shape[1]} {self.dtype} operator: {self.text}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.text, self.arrays)

    @cached_property
    def _products(self) -> _native.Products:
        return _native.Products(self)

    def _product(self, vector: Array, adjoint: bool) -> Array:
        length = self.shape[0] if adjoint else self.shape[1]
        if vector.size != length:
            raise ValueError(f"{self!r} cannot take a vector of {vector.size} entries here")
        if vector.dtype.kind == "c" and self.dtype.kind != "c":
            return self._product(vector.real, adjoint) + 1j * self._product(vector.imag, adjoint)
        parts = flat("x", vector, self.dtype, "C").view(float)
        return self._products(parts, adjoint).view(self.dtype)


def operator(expression: str, /, **arrays: Any) -> Operator:
    """An A in the language of the command's ``--operator``, with the arrays that it names.

    >>> operator("take(keep, 64) @ dct(8, 8)", keep=[0, 5, 17])
    <3×64 float64 operator: take(keep, 64) @ dct(8, 8)>

    The terms are ``P @ Q``, ``2.5 * P``, ``P.H``, ``hstack``, ``vstack``, ``blockdiag``,
    ``kron``, a dense or sparse matrix by its name, ``eye(n)``, ``diag(NAME)``, ``take(NAME, n)``,
    ``fft(d, …)``, ``dct(d, …)``, ``hadamard(n)``, ``wavelet(db4, levels, d, …)`` and
    ``convolve(NAME, d, …)``. Pictures are flattened in C order.

    The operator keeps its own copies of the arrays, so later changes to them do not affect it.
    """
    if not isinstance(expression, str):
        raise ValueError(f"an expression is a string, and this is {type(expression).__name__}")
    copies = {name: stored_copy(name, array) for name, array in arrays.items()}
    # The conversion to doubles hides which arrays were boolean, so the library cannot check this.
    for name in re.findall(r"\btake\s*\(\s*([^\s,()]+)", expression):
        if name in arrays and as_array(name, arrays[name]).dtype.kind == "b":
            raise ValueError(
                f"take needs indices, but {name} is a boolean mask; pass np.flatnonzero({name})"
            )
    return Operator(expression, copies)


def stored_copy(name: str, given: Any) -> Stored:
    """Converts an array that an expression names, to one that shares no memory with it."""
    array = stored(name, given)
    if isinstance(array, np.ndarray):
        return np.array(array, order="C", ndmin=1)
    return copy.deepcopy(array)


class Foreign:
    """A caller's object with `matvec` and `rmatvec`. If it has no shape, it has `rows` rows."""

    def __init__(self, given: Any, rows: int) -> None:
        if not hasattr(given, "rmatvec"):
            raise ValueError("A has matvec but no rmatvec, and a solve needs the adjoint too")
        self.given = given
        shape = getattr(given, "shape", None) or (rows, np.size(given.rmatvec(np.zeros(rows))))
        if len(shape) != 2:
            raise ValueError(f"A must be a matrix, but has the shape {shape}")
        self.shape = tuple(count("a side of A", side) for side in shape)
        declared = np.dtype(getattr(given, "dtype", None))
        # A product of PyLops operators may be complex and not say so.
        self.is_complex = declared.kind == "c" or np.iscomplexobj(
            as_array("the result of matvec", given.matvec(np.zeros(self.shape[1])))
        )
        self.dtype = np.dtype(complex if self.is_complex else float)
        self.real_shape = tuple(side * (1 + self.is_complex) for side in self.shape)

    def product(self, parts: Array, adjoint: bool) -> Array:
        """Multiplies by A or Aᴴ. Complex vectors hold their real and imaginary parts in turn."""
        name = "rmatvec" if adjoint else "matvec"
        length = self.shape[1] if adjoint else self.shape[0]
        what = f"the result of {name}"
        result = numbers(what, getattr(self.given, name)(parts.view(self.dtype)))
        if result.size != length:
            raise ValueError(f"{what} has {result.size} entries, not {length}")
        return flat(what, result, self.dtype, "C").view(float)


def coefficients(given: Any, rows: int) -> Stored | Operator | Foreign:
    """Converts any kind of A to one that the compiled layer takes."""
    if isinstance(given, Operator):
        return given
    if hasattr(given, "matvec"):
        return Foreign(given, rows)
    a = stored("A", given)
    if len(a.shape) != 2:
        raise ValueError(f"A must be a matrix or an operator, but has the shape {a.shape}")
    return a
