"""The speed of joint and complex problems, and of many right-hand sides."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import signals
from compare import LARGE
from harness import Bench, in_turns, row, table
from real import Make, beside_spgl1

SIDES = 32
WORKING_SET = "--algorithm working-set"


def with_other_b(source: Path, path: Path, b: Any, x: Any) -> Path:
    with h5py.File(path, "w") as file:
        file.update(A=h5py.ExternalLink(source.name, "A"), b=b, x_ref=x)
    return path


def groups(bench: Bench) -> None:
    cases: dict[str, Make] = {
        "joint, 8 vectors, 1000×5000": partial(signals.joint, 1000, 8),
        "complex 1000×5000": partial(signals.joint, 1000, 1, is_complex=True),
        "complex sparse 10000×50000": partial(signals.complex_scattered, 10_000),
    }
    beside_spgl1(bench, "Joint and complex problems, with 1% noise", cases, (1e-4,))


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
    for part in (groups, sides):
        if bench.wants(part.__name__):
            part(bench)
