"""Tall data beside scikit-learn: the time and the peak memory of `LassoCV` and of a path."""

import json
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Bench, Report, in_turns, measure, row, table
from sklearn import linear_model

import dbp_mpi
import dbp_mpi.sklearn

SHAPES = {"LassoCV": (100_000, 100), "path": (1_000_000, 20)}
# scikit-learn's gap is relative to ‖b‖₂², so this tolerance is about our default.
PEER_TOL = 1e-8
MIN_RATIO = 0.01


def data(case: str, order: str) -> Any:
    """A and b. No copy of A is made, since that would hide the peak of the solve."""
    rng = np.random.default_rng(1)
    m, n = SHAPES[case]
    A = rng.standard_normal((m, n)) if order == "C" else rng.standard_normal((n, m)).T
    x = rng.standard_normal(n) * (rng.random(n) < 0.5)
    return A, A @ x + 3 * rng.standard_normal(m)


def coefficients(case: str, solver: str, A: Any, b: Any) -> Any:
    if case == "LassoCV" and solver == "ours":
        return dbp_mpi.sklearn.LassoCV().fit(A, b).coef_
    if case == "LassoCV":
        return linear_model.LassoCV(tol=PEER_TOL).fit(A, b).coef_
    if solver == "ours":
        return dbp_mpi.path(A, b, lambda_min_ratio=MIN_RATIO).x
    return linear_model.lasso_path(A, b, eps=MIN_RATIO, tol=PEER_TOL)[1]


def memory(field: str) -> int:
    """A field of this process's status, in bytes."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def run_once(case: str, order: str, solver: str) -> Report:
    """The CPU time of one fit, and the peak memory with the data, over that of the data."""
    A, b = data(case, order)
    before = memory("VmRSS")
    start = time.process_time()
    x = coefficients(case, solver, A, b)
    seconds = time.process_time() - start
    growth = (memory("VmHWM") - before) / (A.nbytes + b.nbytes)
    return {"fit_seconds": seconds, "memory": 1 + growth, "x": x.tolist()}


def main() -> None:
    bench = Bench(__doc__)
    table(
        "Tall data on one thread: CPU seconds, and peak memory over that of the data",
        *("case", "order", "ours", "scikit-learn", "speed", "our memory", "its memory"),
        "largest difference in x",
    )
    for case, (m, n) in SHAPES.items():
        for order in "CF" if bench.wants(f"tall {case}") else "":
            command = [sys.executable, __file__, "once", case, order]
            runs = {name: partial(measure, [*command, name], 1) for name in ("ours", "theirs")}
            ours, theirs = in_turns(runs, bench.repeats).values()
            times = ours["fit_seconds"], theirs["fit_seconds"]
            difference = np.abs(np.subtract(ours["x"], theirs["x"])).max()
            figures = *times, times[1] / times[0], ours["memory"], theirs["memory"], difference
            row(f"{case}, {m}×{n}", order, *figures)


if __name__ == "__main__":
    if sys.argv[1:2] == ["once"]:
        print(json.dumps(run_once(*sys.argv[2:])))
    else:
        main()
