"""The solver functions of the spgl1 package, so that a script moves over by changing one import.

Each returns ``x, r, g, info``: the answer, the residual b − Ax, the gradient −Aᴴr, and spgl1's
dictionary. Answers are proved to a relative 1e-6. Options that tune spgl1's own iteration are
accepted and ignored.
"""

from __future__ import annotations

import contextlib
import enum
import sys
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, as_array, number, numbers
from ._foreign import is_operator
from ._operators import coefficients
from ._results import Result
from ._solving import solve

__all__ = ["spg_bp", "spg_bpdn", "spg_lasso", "spg_mmv", "spgl1"]

Answer = tuple[Array, Array, Array, dict[str, Any]]

SINGLE_PRECISION = (np.float32, np.complex64)

# The values of info["stat"].
EXIT_ROOT_FOUND, EXIT_BPSOL_FOUND, EXIT_LEAST_SQUARES, EXIT_OPTIMAL, EXIT_ITERATIONS = range(1, 6)


class Norm(enum.Enum):
    """As `project`, `primal_norm` and `dual_norm`, these ask for x ≥ 0, as spgl1's own do."""

    norm_l1nn_project = enum.auto()
    norm_l1nn_primal = enum.auto()
    norm_l1nn_dual = enum.auto()
    norm_l12nn_project = enum.auto()
    norm_l12nn_primal = enum.auto()
    norm_l12nn_dual = enum.auto()


norm_l1nn_project, norm_l1nn_primal, norm_l1nn_dual, *_joint_norms = Norm
norm_l12nn_project, norm_l12nn_primal, norm_l12nn_dual = _joint_norms


def spgl1(
    A: Any,
    b: ArrayLike,
    tau: float | None = 0,
    sigma: float | None = 0,
    x0: ArrayLike | None = None,
    fid: IO[str] | None = None,
    verbosity: int = 0,
    iter_lim: int | None = None,
    n_prev_vals: int = 3,
    bp_tol: float = 1e-6,
    ls_tol: float = 1e-6,
    opt_tol: float = 1e-4,
    dec_tol: float = 1e-4,
    step_min: float = 1e-16,
    step_max: float = 1e5,
    active_set_niters: float = np.inf,
    subspace_min: bool = False,
    iscomplex: bool = False,
    max_matvec: float = np.inf,
    weights: ArrayLike | None = None,
    project: Any = None,
    primal_norm: Any = None,
    dual_norm: Any = None,
    *,
    _joint: bool = False,
) -> Answer:
    """Minimises ‖Wx‖₁ subject to ‖Ax − b‖₂ ≤ σ or, if τ is not 0, ‖Ax − b‖₂ subject to ‖Wx‖₁ ≤ τ.

    `x0`, `weights`, `verbosity` and `fid` work as in spgl1. x is complex if A or b is, and is
    rounded to single precision if both have that. The three norm functions must be spgl1's default
    or its nonnegative ones. The rest are ignored.
    """
    b = as_array("b", b)
    is_single = np.result_type(getattr(A, "dtype", None), b.dtype).type in SINGLE_PRECISION
    b = numbers("b", b)
    if not _joint and np.squeeze(b).ndim > 1:
        raise ValueError(f"b must be a vector, but has the shape {b.shape}; see spg_mmv")
    b = b if _joint else b.ravel()
    if is_operator(A):
        A = coefficients(A, b)
    elif not hasattr(A, "tocoo"):
        A = numbers("A", A)
    scales = numbers("weights", 1 if weights is None else weights).ravel()
    if np.any(scales.real <= 0):
        raise ValueError("weights must be strictly positive")
    if weights is not None:
        weights = np.repeat(scales, A.shape[1] if scales.size == 1 else 1)
    nonnegative = _is_nonnegative(_joint, project=project, primal=primal_norm, dual=dual_norm)
    tau = 0 if tau is None else number("tau", tau)
    sigma = 0 if sigma is None else number("sigma", sigma)
    fit: dict[str, Any] = {"tau": tau} if tau else {"sigma": sigma}
    with contextlib.redirect_stdout(fid or sys.stdout) if verbosity else contextlib.nullcontext():
        found = solve(
            A,
            b,
            weights=weights,
            joint=_joint,
            nonnegative=nonnegative,
            start=x0,
            verbose=verbosity > 0,
            **fit,
        )

    r = b - _product(A, found.x, adjoint=False)
    g = -_product(A, r, adjoint=True)
    slopes = np.maximum(-g.real, 0) if nonnegative else g
    gnorm = float(np.max(np.linalg.norm(slopes.reshape(len(g), -1), axis=1) / scales))
    x, r, g = (_in_single_precision(each) if is_single else each for each in (found.x, r, g))
    return x, r.ravel(), g, _info(found, fit, gnorm)


def spg_bp(A: Any, b: ArrayLike, **kwargs: Any) -> Answer:
    """Minimises ‖x‖₁ subject to Ax = b."""
    return spgl1(A, b, **kwargs)


def spg_bpdn(A: Any, b: ArrayLike, sigma: float, **kwargs: Any) -> Answer:
    """Minimises ‖x‖₁ subject to ‖Ax − b‖₂ ≤ σ."""
    return spgl1(A, b, sigma=sigma, **kwargs)


def spg_lasso(A: Any, b: ArrayLike, tau: float, **kwargs: Any) -> Answer:
    """Minimises ‖Ax − b‖₂ subject to ‖x‖₁ ≤ τ. As in spgl1, a τ of 0 means Basis Pursuit."""
    return spgl1(A, b, tau=tau, **kwargs)


def spg_mmv(A: Any, B: ArrayLike, sigma: float = 0, **kwargs: Any) -> Answer:
    """Minimises the sum of the norms of X's rows, subject to ‖AX − B‖ ≤ σ. r comes back flat."""
    return spgl1(A, B, sigma=sigma, _joint=True, **kwargs)


def _is_nonnegative(joint: bool, **functions: Any) -> bool:
    """A function of spgl1's is known by its name, so that spgl1 need not be installed."""
    family, signs = "l12" if joint else "l1", set()
    for role, function in functions.items():
        name = function.name if isinstance(function, Norm) else None
        if str(getattr(function, "__module__", "")).partition(".")[0] == "spgl1":
            name = function.__name__
        if function is not None and name not in (
            f"_norm_{family}_{role}",
            f"norm_{family}nn_{role}",
        ):
            raise ValueError(
                f"{function!r} is not spgl1's default or nonnegative norm, and no other is taken; "
                "for groups, use dbp_mpi.solve"
            )
        signs.add(name == f"norm_{family}nn_{role}")
    if len(signs) > 1:
        raise ValueError("project, primal_norm and dual_norm must all be nonnegative, or none")
    return signs.pop()


def _in_single_precision(array: Array) -> Array:
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def _product(A: Any, x: Array, adjoint: bool) -> Array:
    if not hasattr(A, "matvec"):
        return np.asarray((A.T @ x.conj()).conj() if adjoint else A @ x)
    if x.ndim == 2:
        return np.stack([_product(A, column, adjoint) for column in x.T], axis=1)
    product = A.rmatvec if adjoint else A.matvec
    if np.iscomplexobj(x) and A.dtype.kind != "c":
        return np.ravel(product(x.real.copy()) + 1j * product(x.imag.copy()))
    return np.ravel(product(x))


def _info(found: Result, fit: dict[str, Any], gnorm: float) -> dict[str, Any]:
    if found.status != "optimal":
        stat = EXIT_LEAST_SQUARES if found.status == "infeasible" else EXIT_ITERATIONS
    elif "tau" in fit or not found.nonzeros:
        stat = EXIT_OPTIMAL
    else:
        stat = EXIT_ROOT_FOUND if fit["sigma"] else EXIT_BPSOL_FOUND
    # The solver does not look at every step, so each takes the figures of the next look.
    looks = np.searchsorted([look.step for look in found.history], np.arange(found.steps) + 1)
    history = [found.history[min(look, len(found.history) - 1)] for look in looks]
    return {
        "tau": fit.get("tau", found.penalty),
        "rnorm": found.residual_norm,
        "rgap": found.gap,
        "gnorm": gnorm,
        "stat": stat,
        "niters": found.steps,
        "nprodA": found.products // 2,
        "nprodAt": found.products - found.products // 2,
        "n_newton": 0,
        "time_project": 0.0,
        "time_matprod": np.nan,
        "niters_lsqr": 0,
        "time_total": found.solve_seconds,
        "xnorm1": np.array([look.penalty for look in history]),
        "rnorm2": np.array([look.residual_norm for look in history]),
        "lambdaa": np.where(np.arange(found.steps) + 1 < found.steps, np.nan, gnorm),
    }
