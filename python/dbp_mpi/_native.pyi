"""The compiled layer. `_solving.py` makes its `problem` and `options`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._operators import Operator

VERSION: str

class ProductError(ValueError): ...

class PathWithoutY:
    def y(self, problem: dict[str, Any], options: dict[str, Any]) -> NDArray[Any]: ...

class Products:
    def __new__(cls, written: Operator) -> Products: ...
    def __call__(self, vector: NDArray[np.float64], adjoint: bool) -> NDArray[np.float64]: ...

def end_other_solves() -> None: ...
def describe(written: Operator) -> tuple[tuple[int, int], bool]: ...
def warnings(written: Operator) -> list[str]: ...
def solve(problem: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]: ...
def path(
    problem: dict[str, Any],
    options: dict[str, Any],
    lambdas: int | list[float],
    min_ratio: float,
    folds: int | list[int] | None,
    defers_y: bool,
) -> dict[str, Any]: ...
