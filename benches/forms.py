"""The speed of noisy problems against spgl1, and of many right-hand sides against one at a time."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from compare import BUDGET, LARGE, WORKING_SET
from harness import Bench, in_turns, peer, row, table

SIDES = 32


def with_other_b(source: Path, path: Path, b: Any, x: Any) -> Path:
    with h5py.File(path, "w") as file:
        file.update(A=h5py.ExternalLink(source.name, "A"), b=b, x_ref=x)
    return path


def noise(bench: Bench) -> None:
    """spgl1 runs at its default tolerance, which is looser than dbp-mpi's."""
    source = bench.gaussian(*LARGE[0])
    with h5py.File(source) as file:
        b, x = file["b"][:], file["x_ref"][:]
    sigma, direction = (
        0.01 * float(np.linalg.norm(b)),
        np.random.default_rng(1).standard_normal(b.size),
    )
    path = with_other_b(
        source, bench.data / "noisy.h5", b + sigma * direction / np.linalg.norm(direction), x
    )
    runs = {
        "spg_bpdn": partial(peer, "spgl1", path, 1e-4, BUDGET, sigma),
        "working-set": partial(bench.solve, path, f"{WORKING_SET} --sigma {sigma}"),
        "D-ADMM": partial(bench.solve, path, f"--partition column --sigma {sigma}", 2),
    }
    table(
        "2000×20000 with 1% noise",
        "solver",
        "solve s",
        "objective",
        "passes",
        "speed against spg_bpdn",
    )
    reports = in_turns(runs, bench.repeats)
    for name, run in reports.items():
        speed = reports["spg_bpdn"]["solve_seconds"] / run["solve_seconds"]
        row(name, run["solve_seconds"], f"{run['objective']:.6f}", round(run["passes"]), speed)


def sides(bench: Bench) -> None:
    (_, n, k), source, rng = LARGE[0], bench.gaussian(*LARGE[0]), np.random.default_rng(1)
    x = np.zeros((n, SIDES))
    for column in x.T:
        column[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    with h5py.File(source) as file:
        b = file["A"][:] @ x
    path = bench.data / "sides.h5"
    together = in_turns(
        {"": partial(bench.solve, with_other_b(source, path, b, x), WORKING_SET)}, bench.repeats
    )[""]
    apart = [
        bench.solve(with_other_b(source, path, b[:, j], x[:, j]), WORKING_SET) for j in range(SIDES)
    ]
    table(f"2000×20000 with {SIDES} right-hand sides", "", "together", "one at a time", "share")
    for name, key in {
        "solve s": "solve_seconds",
        "process s": "process_seconds",
        "passes": "passes",
    }.items():
        total = sum(run[key] for run in apart)
        row(name, together[key], total, together[key] / total)


if __name__ == "__main__":
    bench = Bench(__doc__)
    for part in (noise, sides):
        if bench.wants(part.__name__):
            part(bench)
