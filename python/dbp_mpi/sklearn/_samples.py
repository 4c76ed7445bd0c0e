"""The data of a fit, and the translation of scikit-learn's objective into the solver's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, flat, number, numbers

# With these limits on alpha and l1_ratio, λ and the ridge are within the solver's range.
SMALLEST_FACTOR = 1e-40
LARGEST_ALPHA = 1e40

# The most entries of X, or of its predictions, that scoring holds at once.
SCORED_ENTRIES = 1 << 18


@dataclass(frozen=True)
class Samples:
    """The rows of X and y, with their weights. Without weights, every row has the weight 1."""

    X: Any
    y: Array
    weights: Array | None

    @property
    def total_weight(self) -> float:
        """The solver's objective divided by this is scikit-learn's."""
        return len(self.y) if self.weights is None else float(self.weights.sum())

    def take(self, rows: Array) -> Samples:
        weights = None if self.weights is None else self.weights[rows]
        return Samples(self.X[rows], self.y[rows], weights)

    def penalty(self, alpha: float, l1_ratio: float) -> dict[str, Any]:
        """The keywords of `solve` for α·(l1_ratio·Ω(w) + (1 − l1_ratio)·‖w‖₂²/2)."""
        lam = alpha * l1_ratio * self.total_weight
        ridge = alpha * (1 - l1_ratio) * self.total_weight or None
        if lam > 0:
            return {"lam": lam, "ridge": ridge}
        # λ must be positive, but it has no effect once every column has the weight 0.
        return {"lam": 1.0, "ridge": ridge, "weights": np.zeros(self.X.shape[1])}

    def mean_squared_errors(self, rows: Array, x: Array, intercepts: Array) -> Array:
        """The weighted mean over these rows, for each column of coefficients in x."""
        # A row takes room for its predictions and, if X is dense, for its own entries.
        row_size = max(x.shape) if isinstance(self.X, np.ndarray) else x.shape[1]
        run_length = max(SCORED_ENTRIES // row_size, 1)
        sums = np.zeros(x.shape[1])
        total_weight = 0.0
        for start in range(0, len(rows), run_length):
            run = self.take(rows[start : start + run_length])
            squares = (run.X @ x + intercepts - run.y[:, None]) ** 2
            sums += squares.sum(axis=0) if run.weights is None else run.weights @ squares
            total_weight += run.total_weight
        return sums / total_weight


def checked_weights(sample_weight: Any, rows: int) -> Array | None:
    """Returns the weights with a mean of 1, or None if they are all the same."""
    if sample_weight is None:
        return None
    weights = numbers("sample_weight", sample_weight)
    if weights.shape not in ((), (rows,)):
        raise ValueError(f"X has {rows} rows, but sample_weight has the shape {weights.shape}")
    weights = flat("sample_weight", weights, float)
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError("sample_weight must be finite and not negative")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row")
    # Dividing by the largest first keeps the mean from overflowing.
    weights = weights / weights.max()
    return None if weights.min() == 1 else weights / weights.mean()


def checked_alpha(name: str, given: Any) -> float:
    return checked_factor(name, given, LARGEST_ALPHA)


def checked_l1_ratio(given: Any) -> float:
    return checked_factor("l1_ratio", given, 1)


def checked_factor(name: str, given: Any, largest: float) -> float:
    value = number(name, given)
    if not (value == 0 or SMALLEST_FACTOR <= value <= largest):
        raise ValueError(
            f"{name} must be 0, or between {SMALLEST_FACTOR:g} and {largest:g}, but is {value:g}"
        )
    return value
