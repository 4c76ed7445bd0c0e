"""An A that is an expression of transforms, and the choice among all the kinds of A."""

from __future__ import annotations

import copy
import re
import warnings
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, Stored, as_array, flat, numbers, stored
from ._foreign import Foreign, is_operator
from ._probing import as_foreign, probed
from ._pylops import PyLopsInterface, left_to_pylops


class Operator(PyLopsInterface):
    """A matrix that is never stored. Make one with `operator`.

    It has `shape`, `dtype`, `H`, `@`, `matvec` and `rmatvec`, so SciPy takes it too. In a program
    that imports PyLops, it is also a `pylops.LinearOperator`, with all the methods of that class.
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

    @overload
    def __matmul__(self, other: Operator) -> Operator: ...
    @overload
    def __matmul__(self, other: ArrayLike) -> Array: ...
    @overload
    def __matmul__(self, other: object) -> Any: ...
    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return composed(self, other)
        if hasattr(other, "matvec"):
            return left_to_pylops("__matmul__")(self, other)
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

    The terms are ``P @ Q``, ``P + Q``, ``P - Q``, ``2.5 * P``, ``P.H``, ``hstack``, ``vstack``,
    ``blockdiag``, ``kron``, a dense or sparse matrix by its name, ``eye(n)``, ``zeros(m, n)``,
    ``diag(NAME)``, ``take(NAME, n)``, ``fft(d, …)``, ``dct(d, …)``, ``hadamard(n)``,
    ``wavelet(db4, levels, d, …)``, ``swt(haar, levels, d, …)``, ``gradient(d, …)`` and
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
    made = Operator(expression, copies)
    for message in _native.warnings(made):
        warnings.warn(message, stacklevel=2)
    return made


def composed(left: Operator, right: Operator) -> Operator:
    """The product as one expression. If a name stands for two arrays, the right one is renamed."""
    arrays = dict(left.arrays)
    right_text = right.text
    for name, array in right.arrays.items():
        new_name = name
        if arrays.get(name, array) is not array:
            while new_name in arrays or new_name in right.arrays:
                new_name += "_"
            right_text = renamed(right_text, name, new_name)
        arrays[new_name] = array
    return Operator(f"({left.text}) @ ({right_text})", arrays)


def renamed(text: str, name: str, new_name: str) -> str:
    """Renames an array in an expression, but no function, wavelet or `.H` that is spelt alike."""
    other_words = r"\b(?:wavelet|swt)\s*\(\s*\w+|\w+\s*\(|\.\s*H\b"
    pattern = rf"({other_words})|\b{re.escape(name)}\b"
    return re.sub(pattern, lambda found: found[1] or new_name, text)


def stored_copy(name: str, given: Any) -> Stored:
    """Converts an array that an expression names, to one that shares no memory with it."""
    array = stored(name, given)
    if isinstance(array, np.ndarray):
        return np.array(array, order="C", ndmin=1)
    return copy.deepcopy(array)


class Analysis(NamedTuple):
    matrix: Stored | Operator
    needs_real_x: bool = False
    """True if the caller's D is complex, but takes only real vectors, as a real FFT does."""


def analysis_matrix(given: Any, data_type: Any) -> Analysis:
    """Converts the matrix D of a penalty Ω(Dx). `data_type` is the type of A and b together."""
    if isinstance(given, Operator):
        return Analysis(given)
    if is_operator(given):
        foreign = as_foreign(given, data_type)
        return Analysis(probed(foreign), foreign.is_complex and not foreign.has_complex_x)
    d = stored("analysis", given)
    if len(d.shape) != 2:
        raise ValueError(f"analysis must be a matrix, but has the shape {d.shape}")
    return Analysis(d)


def coefficients(given: Any, b: Array) -> Stored | Operator | Foreign:
    """Converts any kind of A to one that the compiled layer takes."""
    if isinstance(given, Operator | Foreign):
        return given
    if is_operator(given):
        return Foreign(given, b)
    a = stored("A", given)
    if len(a.shape) != 2:
        raise ValueError(f"A must be a matrix or an operator, but has the shape {a.shape}")
    return a
