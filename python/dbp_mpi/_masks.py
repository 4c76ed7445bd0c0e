"""Finding masked entries, which NumPy would otherwise turn into numbers without a word."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

# NumPy makes no array of more dimensions, so a sequence that is nested deeper is refused anyway.
MAX_DEPTH = 64
PLAIN_NUMBERS = (int, float, complex, np.number, np.bool_)


def refuse_masked(name: str, given: Any) -> None:
    """Raises a ValueError if `given` holds a masked entry or pandas' NA, at any depth."""
    if has_masked(given, MAX_DEPTH):
        raise ValueError(f"{name} has masked entries or missing values; fill them or drop them")


def has_masked(given: Any, depth_left: int) -> bool:
    if is_pandas(given):
        return bool(np.asarray(sys.modules["pandas"].isna(given)).any())
    if hasattr(given, "tocoo"):
        return is_masked_array(getattr(given, "data", None))
    if hasattr(given, "__array__"):
        # The conversion may itself give a masked array, as that of a netCDF variable does.
        array = np.asanyarray(given)
        if is_masked_array(array):
            return True
        return array.dtype.kind == "O" and any_has_masked(array.ravel().tolist(), depth_left)
    if isinstance(given, Sequence) and not isinstance(given, str | bytes | memoryview):
        return any_has_masked(given, depth_left)
    return False


def any_has_masked(items: Sequence[Any], depth_left: int) -> bool:
    # Most sequences hold only numbers, which their few distinct types show quickly.
    if depth_left == 0 or all(issubclass(kind, PLAIN_NUMBERS) for kind in set(map(type, items))):
        return False
    return any(has_masked(item, depth_left - 1) for item in items)


def is_masked_array(given: Any) -> bool:
    """True for an array of which at least one entry is masked."""
    # NumPy loads np.ma on first use, which takes longer than a small solve.
    if not (isinstance(given, np.ndarray) and hasattr(given, "mask")):
        return False
    # np.ma cannot answer for an array of records, which is refused later for holding no numbers.
    return given.dtype.names is None and bool(np.ma.is_masked(given))


def is_pandas(given: Any) -> bool:
    """True for pandas' NA and its containers, whose conversion to an array may turn NA into NaN."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return False
    containers = (
        pandas.DataFrame,
        pandas.Series,
        pandas.Index,
        pandas.api.extensions.ExtensionArray,
    )
    return given is pandas.NA or isinstance(given, containers)
