"""Runs one peer on one problem file and prints JSON: `peers.py METHOD FILE [ARGUMENT...]`."""

import json
import sys
import time
import timeit
from functools import partial
from typing import Any

import h5py
import numpy as np
import scipy.optimize
import scipy.sparse
import spgl1
import threadpoolctl
import transforms

Report = dict[str, Any]


def load(path: str) -> tuple[Any, Any, Any, Any]:
    """A, b, the weights and x_ref, of which the last two may be None."""
    with h5py.File(path) as file:
        stored = file.get("A")
        if stored is None:
            a = transforms.evaluate(file.attrs["operator"], {name: file[name][:] for name in file})
        elif isinstance(stored, h5py.Group):
            parts = tuple(stored[name][:] for name in ("data", "indices", "indptr"))
            a = scipy.sparse.csc_matrix(parts, shape=stored.attrs["shape"])
        else:
            a = stored[:]
        weights, x = (file[name][:] if name in file else None for name in ("weights", "x_ref"))
        return a, file["b"][:], weights, x


def product_seconds(a: Any, x: Any) -> float:
    number = max(1, int(2e8 / a.size))
    return float(np.median(timeit.repeat(lambda: a @ x, number=number, repeat=5))) / number


def run_spgl1(a: Any, b: Any, tol: float, budget: float, sigma: float = 0) -> Report:
    """`budget` is roughly the most seconds to spend."""
    x = np.ones((a.shape[1], *b.shape[1:]), b.dtype)
    limit = int(budget / 3 / min(timeit.repeat(lambda: a @ x, number=1, repeat=3)))
    start = time.perf_counter()
    solve = spgl1.spg_mmv if b.ndim > 1 else partial(spgl1.spg_bpdn, iscomplex=np.iscomplexobj(b))
    found, _, _, info = solve(
        a, b, sigma=sigma, bp_tol=tol, opt_tol=tol, ls_tol=tol, iter_lim=limit
    )
    seconds = time.perf_counter() - start
    passes = info["nprodA"] + info["nprodAt"]
    return {
        "solve_seconds": seconds,
        "passes": passes,
        "capped": info["niters"] >= limit,
        "x": found,
    }


def run_highs(a: Any, b: Any, weights: Any, budget: float, nonnegative: float = 0) -> Report:
    """Only the columns that need it are split into a positive and a negative part."""
    a = scipy.sparse.csc_matrix(a)
    split = np.flatnonzero((weights > 0) & (not nonnegative))
    lowest = np.where((weights == 0) & (not nonnegative), -np.inf, 0)
    both, costs = scipy.sparse.hstack([a, -a[:, split]]), np.r_[weights, weights[split]]
    bounds = np.c_[np.r_[lowest, np.zeros(split.size)], np.full(costs.size, np.inf)]
    start = time.perf_counter()
    result = scipy.optimize.linprog(
        costs, A_eq=both, b_eq=b, bounds=bounds, options={"time_limit": budget}
    )
    seconds = time.perf_counter() - start
    parts = np.zeros(costs.size) if result.x is None else result.x
    x = parts[: a.shape[1]]
    x[split] -= parts[a.shape[1] :]
    return {"solve_seconds": seconds, "capped": not result.success, "x": x}


def main(method: str, path: str, *arguments: str) -> None:
    a, b, weights, known = load(path)
    weights = np.ones(a.shape[1]) if weights is None else weights
    numbers = [float(argument) for argument in arguments]
    if method == "product":
        blas = threadpoolctl.threadpool_info()[0]
        kernel = f"{blas['internal_api']} {blas.get('architecture')}, {blas['num_threads']} threads"
        report: Report = {"product_seconds": product_seconds(a, known), "kernel": kernel}
    elif method == "both":
        x = np.ones(a.shape[1], b.dtype)
        times = timeit.repeat(lambda: a.rmatvec(a @ x), number=1, repeat=15)
        report = {"product_seconds": float(np.median(times)) / 2}
    else:
        report = (
            run_spgl1(a, b, *numbers) if method == "spgl1" else run_highs(a, b, weights, *numbers)
        )
        x = report.pop("x")
        report["objective"] = float(weights @ np.linalg.norm(x.reshape(weights.size, -1), axis=1))
        report["residual_norm"] = float(np.linalg.norm(a @ x - b))
        if known is not None:
            report["error"] = float(np.linalg.norm(x - known) / np.linalg.norm(known))
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
