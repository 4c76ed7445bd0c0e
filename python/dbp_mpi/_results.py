"""What comes back. The attributes are the fields of the command's ``--json``, and arrays."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from types import FrameType, SimpleNamespace
from typing import Any

from ._arrays import Array


class _ReplaceableBase(UserWarning):
    """Python lets a class change its base only if that base is not built in."""


class ConvergenceWarning(_ReplaceableBase):
    """A result has no proof of optimality. Filters for scikit-learn's warning also catch this."""


def inherit_from_sklearn() -> None:
    """Makes `ConvergenceWarning` a subclass of scikit-learn's, if the program has imported that.

    Importing scikit-learn is slow, and it may be absent, so the class cannot be declared that way.
    """
    theirs = getattr(sys.modules.get("sklearn.exceptions"), "ConvergenceWarning", None)
    if theirs is not None and not issubclass(ConvergenceWarning, theirs):
        ConvergenceWarning.__bases__ = (theirs,)


class Figures(SimpleNamespace):
    """How good an answer is, measured on the data."""

    objective: float
    """What is minimised."""
    penalty: float
    """Σ wᵢ|xᵢ| or, with groups, Σ w_g‖x_g‖₂. With `analysis` or `tv`, it is that of Dx."""
    residual: float
    """‖Ax − b‖₂ / ‖b‖₂."""
    residual_norm: float
    """‖Ax − b‖₂."""
    violation: float
    """By how much, relatively, the constraint is missed."""
    gap: float
    """The relative distance between the objective and the lower bound that y gives."""
    lower_bound: float
    """What y proves: no feasible x has a smaller objective."""
    nonzeros: int
    error: float | None = None
    """‖x − x_ref‖₂ / ‖x_ref‖₂, if `x_ref` is given."""


class Progress(Figures):
    """One look at a run. Its figures may be estimates, and on a path it has none."""

    step: int
    """The steps so far or, on a path, the solves."""
    round: int
    """The round of the finish that followed the step, or 0."""
    rhs: int
    """The right-hand side, counting from 0."""
    rho: float | None = None


class Summary(Figures):
    """How the solve for one right-hand side, or for one λ, ended."""

    status: str
    """``optimal`` if the violation and the gap are within the tolerance."""
    solved_by: str
    steps: int
    cause: str | None = None
    """Why, if the status is ``stalled``."""
    suggested_sigma: float | None = None
    """If the problem is infeasible or beyond double precision, a σ with which it can be solved."""


class Cost(SimpleNamespace):
    """What a solve took."""

    nodes: int
    ranks: int
    messages: int
    bytes: int
    global_rounds: int
    hops: int
    products: int
    passes: float
    flops: int
    busiest_flops: int
    solve_seconds: float


class Result(Summary, Cost):
    """An answer and its proof. Of several right-hand sides, the figures are sums or the worst."""

    x: Array
    """(n), or (n, k) for a b of shape (m, k). A rank has the entries of its own columns."""
    y: Array
    """Shaped as b. It is feasible for the dual, so it bounds the objective from below."""
    z: Array | None = None
    """With `analysis`, `tv` or bounds, the rest of the proof: (p) or (p, k), if D has p rows.

    Every rank has all of it. With bounds alone, D is the identity.
    """
    intercept: Any
    """A number, or one for each right-hand side. It is 0 unless one was asked for."""
    results: list[Summary]
    """One for each right-hand side, if several were solved apart."""
    history: list[Progress]
    warnings: list[str]
    """What may not have gone as meant. Each has also been issued as a `UserWarning`."""
    partition: str
    grid: list[int]
    """The numbers of blocks down and across A."""
    edges: int
    colors: int
    threads: int

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, objective {self.objective:.7g}, gap {self.gap:.1e}, "
            f"residual {self.residual:.1e}, {self.nonzeros} nonzeros of {self.x.size}, "
            f"{self.steps} steps of {self.solved_by} in {self.solve_seconds:.3g} s>"
        )


class Path(Cost):
    """The Lasso's answers. The last axis of each array runs over the values of λ."""

    __slots__ = ("_make_y",)

    _make_y: Callable[[], Array]
    lambdas: Array
    """The values of λ, from the largest. Some are missing only if the path was stopped."""
    x: Array
    z: Array | None = None
    """With `analysis`, `tv` or bounds, the rest of each proof, as in a `Result`."""
    intercept: Array
    status: str
    """The worst of all solves, those of the folds included."""
    gap: float
    """The largest gap at any λ."""
    results: list[Summary]
    warnings: list[str]
    """What may not have gone as meant. Each has also been issued as a `UserWarning`."""
    partition: str
    grid: list[int]
    """The numbers of blocks down and across A."""
    cv_errors: Array | None = None
    """The held-out mean squared errors, with a row for each fold in order of label."""
    cv_mean: Array | None = None
    """The mean of the folds' held-out mean squared errors."""
    cv_se: Array | None = None
    """The standard error of `cv_mean`."""
    best: int | None = None
    """The place of the least held-out error, so that ``x[..., best]`` is the chosen answer."""
    best_lambda: float | None = None
    best_sigma: float | None = None
    """‖Ax − b‖₂ at the best λ."""
    one_se: int | None = None
    """The place of the largest λ whose held-out error is within one standard error of the least."""
    one_se_lambda: float | None = None
    one_se_sigma: float | None = None
    folds: int | None = None
    folds_done: int | None = None
    """It is less than `folds` only if the path was stopped. No λ is then chosen."""

    @cached_property
    def y(self) -> Array:
        """The dual vector for each λ. A large one is made from A and b when it is first read."""
        y = self._make_y()
        del self._make_y
        return y

    def __reduce__(self) -> str | tuple[Any, ...]:
        """A copy or a pickle holds y itself, and not A and b."""
        return type(self), (), {"y": self.y, **vars(self)}

    def __repr__(self) -> str:
        best = "" if self.best_lambda is None else f", best {self.best_lambda:.6g}"
        return (
            f"<Path: {self.status}, {len(self.lambdas)} values of λ from {self.lambdas[0]:.6g} "
            f"to {self.lambdas[-1]:.6g}{best}, in {self.solve_seconds:.3g} s>"
        )


def warn(message: str, category: type[Warning]) -> None:
    """Blames the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level, folder = 1, os.path.dirname(__file__) + os.sep
    while frame is not None and frame.f_code.co_filename.startswith(folder):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unless_proved(found: Result | Path) -> None:
    if found.status in ("optimal", "reference-reached", "settled"):
        return
    inherit_from_sklearn()
    cause, sigma = getattr(found, "cause", None), getattr(found, "suggested_sigma", None)
    warn(
        f"the result is not proved optimal: it ended {found.status}"
        + (f" ({cause})" if cause else "")
        + f", with a gap of {found.gap:.1e}"
        + (f"; it can be solved with sigma={sigma}" if sigma else ""),
        ConvergenceWarning,
    )


class Printer:
    """Prints the first look at a run, and then one now and then."""

    SECONDS = 0.5

    def __init__(self) -> None:
        self.last = -float("inf")

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() - self.last < self.SECONDS:
            return
        self.last = time.monotonic()
        line = f"step {progress.step:>6}" + (f", round {progress.round}" if progress.round else "")
        if hasattr(progress, "objective"):
            line += (
                f"  objective {progress.objective:.6e}  violation {progress.violation:.1e}"
                f"  gap {progress.gap:.1e}  nonzeros {progress.nonzeros}"
            )
        print(line, flush=True)
