"""The entries of a matrix D that is known only by its products, such as an operator of PyLops.

A product with a unit vector gives one column. But most D are sparse, so that several columns seldom
share a row. One product then gives all their entries, and a second tells which column has each. A
third, with random numbers, shows whether the columns did in fact share no row.
"""

from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, Sparse
from ._foreign import Foreign, is_linop, trial_vector

# The most entries that D may have. They take a few gigabytes.
MOST_ENTRIES = 1 << 27
# An entry of a product is rounding error if it is within this many roundings of the largest.
ROUNDINGS = 8
# The largest relative error of a product with the entries. Single precision stays well below it.
MOST_NONLINEARITY = 1e-4


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array


class Prober:
    """Finds the entries of the caller's D."""

    def __init__(self, d: Foreign) -> None:
        self.d = d
        self.height, self.length = d.shape
        self.random = np.random.default_rng(0)
        self.rounding = ROUNDINGS * float(np.finfo(np.float32 if d.is_single else float).eps)

    def product(self, columns: Array, coefficients: Any) -> Array:
        """D·x, for the x that has these coefficients in these columns and zeros elsewhere."""
        x = np.zeros(self.length, np.result_type(coefficients, float))
        x[columns] = coefficients
        # The copy is needed, since an operator may return the same array every time.
        result = self.d.matvec(x).copy()
        if not np.isfinite(result).all():
            raise ValueError("a product with analysis is not finite")
        return result

    def entries(self, columns: Array) -> Entries | None:
        """The entries of these columns, or None if some of them share a row."""
        sums = self.product(columns, 1)
        sizes = np.abs(sums)
        noise = self.rounding * sizes.max(initial=0)
        rows = np.flatnonzero(sizes > noise)
        values = sums[rows]
        if len(columns) == 1:
            return Entries(rows, np.repeat(columns, len(rows)), values)

        ratios = self.product(columns, np.arange(len(columns)))[rows] / values
        owners = np.clip(np.rint(ratios.real), 0, len(columns) - 1).astype(int)
        trial = self.random.uniform(-1, 1, len(columns))
        errors = self.product(columns, trial)
        errors[rows] -= values * trial[owners]
        is_right = np.abs(errors).max(initial=0) <= 2 * noise
        return Entries(rows, columns[owners], values) if is_right else None

    def all_entries(self) -> Entries:
        """Takes the columns in batches, which grow as long as their columns share no row."""
        # Neighbouring columns are the likeliest to share one, so the order is random.
        waiting = self.random.permutation(self.length)
        batches = []
        entry_count = 0
        batch_size = 1.0
        while waiting.size:
            columns = waiting[: int(batch_size)]
            batch = self.entries(columns)
            if batch is None:
                batch_size = max(batch_size / 2, 1)
                continue
            batch_size *= 1.1
            batches.append(batch)
            waiting = waiting[len(columns) :]
            entry_count += len(batch.rows)
            if entry_count > MOST_ENTRIES:
                raise ValueError(
                    f"analysis has more than {MOST_ENTRIES} entries, which is too many to store; "
                    "write it as an expression for dbp_mpi.operator"
                )
        return Entries(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))

    def check_linear(self, entries: Entries) -> None:
        """Refuses a D whose product with a random x is not that of its entries."""
        x = self.random.standard_normal(self.length)
        if self.d.has_complex_x:
            x = x * trial_vector(self.length)
        product = self.product(np.arange(self.length), x)
        errors = product.astype(complex)
        np.subtract.at(errors, entries.rows, entries.values * x[entries.columns])
        if np.linalg.norm(errors) > MOST_NONLINEARITY * np.linalg.norm(product):
            raise ValueError("analysis is not a matrix, since its products are not linear in x")


def as_foreign(given: Any, dtype: Any) -> Foreign:
    """Wraps the caller's D as an A is wrapped. A SigPy `Linop` gets vectors of this type."""
    if is_linop(given):
        return Foreign(given, np.zeros(given.oshape, dtype))
    # A's columns cannot tell the shape, since a rank may hold only some of them.
    shape: Any = getattr(given, "shape", None) or ()
    if len(shape) != 2 or min(shape) < 1 or not hasattr(given, "rmatvec"):
        raise ValueError("analysis has matvec, so it also needs rmatvec and the shape of a matrix")
    return Foreign(given, np.zeros(shape[0], dtype))


def probed(d: Foreign) -> Sparse:
    """The caller's operator as a sparse matrix."""
    prober = Prober(d)
    entries = prober.all_entries()
    prober.check_linear(entries)
    values = entries.values if entries.values.imag.any() else entries.values.real.copy()
    places = (entries.rows.astype(np.uint64), entries.columns.astype(np.uint64))
    return Sparse((prober.height, prober.length), places, values)
