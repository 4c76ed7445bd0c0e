"""Runs one peer on one problem file and prints JSON: `peers.py METHOD FILE [ARGUMENT...]`."""

import json
import sys
import time
import timeit
from typing import Any

import h5py
import numpy as np
import scipy.optimize
import scipy.sparse
import spgl1
import threadpoolctl

Report = dict[str, Any]


def load(path: str) -> tuple[Any, Any, Any]:
    with h5py.File(path) as file:
        stored = file["A"]
        if isinstance(stored, h5py.Group):
            parts = tuple(stored[name][:] for name in ("data", "indices", "indptr"))
            a = scipy.sparse.csc_matrix(parts, shape=stored.attrs["shape"])
        else:
            a = stored[:]
        return a, file["b"][:], file["x_ref"][:]


def product_seconds(a: Any, x: Any) -> float:
    number = max(1, int(2e8 / a.size))
    return float(np.median(timeit.repeat(lambda: a @ x, number=number, repeat=5))) / number


def run_spgl1(a: Any, b: Any, x: Any, tol: float, budget: float, sigma: float = 0) -> Report:
    """`budget` is roughly the most seconds to spend."""
    limit = int(budget / 3 / timeit.timeit(lambda: a @ x, number=1))
    start = time.perf_counter()
    found, _, _, info = spgl1.spgl1(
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


def run_highs(a: Any, b: Any, budget: float) -> Report:
    start = time.perf_counter()
    both = scipy.sparse.hstack([scipy.sparse.csc_matrix(a), scipy.sparse.csc_matrix(-a)])
    result = scipy.optimize.linprog(
        np.ones(both.shape[1]), A_eq=both, b_eq=b, options={"time_limit": budget}
    )
    seconds = time.perf_counter() - start
    x = np.zeros(a.shape[1]) if result.x is None else np.subtract(*np.split(result.x, 2))
    return {"solve_seconds": seconds, "capped": not result.success, "x": x}


def main(method: str, path: str, *arguments: str) -> None:
    a, b, x = load(path)
    numbers = [float(argument) for argument in arguments]
    if method == "product":
        blas = threadpoolctl.threadpool_info()[0]
        kernel = f"{blas['internal_api']} {blas.get('architecture')}, {blas['num_threads']} threads"
        report: Report = {"product_seconds": product_seconds(a, x), "kernel": kernel}
    else:
        report = run_spgl1(a, b, x, *numbers) if method == "spgl1" else run_highs(a, b, *numbers)
        report["objective"] = float(np.abs(report["x"]).sum())
        report["error"] = float(np.linalg.norm(report.pop("x") - x) / np.linalg.norm(x))
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
