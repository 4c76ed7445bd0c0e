"""The caller's numbers, in the types and layouts that the compiled layer takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._masks import is_pandas, refuse_masked

Array = NDArray[Any]


class Sparse(NamedTuple):
    """A sparse matrix, as the rows and the columns (`places`) and the values of its entries."""

    shape: tuple[int, int]
    places: tuple[Array, Array]
    values: Array

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype


class CompressedColumns(NamedTuple):
    """A sparse matrix whose column j has its `indices` and `values` from `starts[j]` on."""

    shape: tuple[int, int]
    starts: Array
    indices: Array
    values: Array

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype


Stored = Array | Sparse | CompressedColumns


def converted(name: str, convert: Callable[[Any], Array], given: Any) -> Array:
    """Calls one of NumPy's conversions, and names the argument if that fails."""
    try:
        return convert(given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is no array of numbers: {error}") from None


def as_array(name: str, given: Any) -> Array:
    """Returns a plain array of the caller's own numeric type. `name` is for error messages."""
    source = given
    if hasattr(given, "__array__") and not is_pandas(given):
        # The conversion may read a file, so it is done only once, in a way that keeps any mask.
        source = converted(name, np.asanyarray, given)
    refuse_masked(name, source)
    array = converted(name, np.asarray, source.toarray() if hasattr(source, "tocoo") else source)
    if array.dtype.kind == "O":
        array = converted(name, np.array, array.tolist())
    if array.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} must hold numbers, but is {type(given).__name__} of {array.dtype}"
        )
    return array


def numbers(name: str, given: Any) -> Array:
    """Returns a contiguous float64 or complex128 array, without a copy if `given` is one."""
    array = as_array(name, given)
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    if array.dtype == dtype and array.flags.forc and array.flags.aligned:
        return array
    # The solver would turn complex rows into columns, with a second copy.
    return np.array(array, dtype, order="F" if array.dtype.kind == "c" else "K")


def flat(name: str, array: Array, dtype: Any, order: Any = "F") -> Array:
    """Returns the entries as a vector of this type, by default one column after another."""
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if array.imag.any():
            raise ValueError(f"{name} is complex, but must be real in this problem")
        array = array.real
    return np.ravel(array, order).astype(dtype, copy=False)


def labels(name: str, given: Any) -> Array:
    """Returns whole numbers as an int64 array."""
    array = as_array(name, given)
    if array.dtype.kind not in "biu":
        array = flat(name, array, float, "C").reshape(array.shape)
        if not np.all((array == np.round(array)) & (np.abs(array) < 2**53)):
            raise ValueError(f"{name} must hold whole numbers")
    return np.array(array, np.int64, order="C")


def number(name: str, given: Any) -> float:
    array = numbers(name, given)
    if array.size != 1 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be one real number, but is {given!r}")
    return float(array.item())


def count(name: str, given: Any) -> int:
    value = number(name, given)
    if not (value.is_integer() and 0 <= value < 2**63):
        raise ValueError(f"{name} must be a positive whole number, but is {given!r}")
    return int(value)


def stored(name: str, given: Any) -> Stored:
    """Converts a dense array or a SciPy sparse matrix. The result may share memory with it."""
    if not hasattr(given, "tocoo") or len(given.shape) != 2:
        return numbers(name, given)
    refuse_masked(name, given)
    if getattr(given, "format", None) == "csc":
        return compressed_columns(name, given)
    entries = given.tocoo(copy=False)
    unsigned = f"u{max(entries.row.itemsize, entries.col.itemsize, 4)}"
    rows, columns = (
        np.ascontiguousarray(places, unsigned.replace("u", "i")).view(unsigned)
        for places in (entries.row, entries.col)
    )
    return Sparse(entries.shape, (rows, columns), numbers(name, entries.data))


def compressed_columns(name: str, given: Any) -> CompressedColumns:
    """Takes the arrays of SciPy's CSC format, and copies only those of another type."""
    rows, columns = given.shape
    if len(given.indptr) != columns + 1:
        raise ValueError(f"{name} has {columns} columns, but {len(given.indptr)} in its indptr")
    # SciPy may keep spare room after the last entry.
    used = slice(given.indptr[-1])
    indices = given.indices[used]
    # The library checks the indices, but could not if narrowing had wrapped them around.
    if indices.itemsize > 4 and indices.size and not 0 <= indices.min() <= indices.max() < rows:
        raise ValueError(f"{name} has {rows} rows, but an entry outside them")
    return CompressedColumns(
        given.shape,
        np.ascontiguousarray(given.indptr, np.intp).view(np.uintp),
        np.ascontiguousarray(indices, np.int32).view(np.uint32),
        numbers(name, given.data[used]),
    )
