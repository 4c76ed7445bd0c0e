"""Time to an answer: dbp-mpi beside spgl1 and HiGHS, on the same cores in one run."""

import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from harness import CORES, Bench, Report, in_turns, peer, row, table

TARGET_ERROR = 1e-6
# A peer gets about this many seconds, and a run that takes a quarter of them is not repeated.
BUDGET = 40
LARGE = [(2000, 20000, 200), (4000, 16000, 600), (1000, 200000, 80)]


def coherent(bench: Bench) -> Path:
    """Each column is correlated 0.95 with the one before it."""
    path = bench.data / "coherent.h5"
    if not path.exists():
        rng = np.random.default_rng(1)
        a = rng.standard_normal((1000, 8000)) / np.sqrt(1000)
        for j in range(1, a.shape[1]):
            a[:, j] = 0.95 * a[:, j - 1] + np.sqrt(1 - 0.95**2) * a[:, j]
        x = np.zeros(a.shape[1])
        x[rng.choice(np.arange(0, x.size, 20), 60, replace=False)] = rng.standard_normal(60)
        with h5py.File(path, "w") as file:
            file.update(A=a, b=a @ x, x_ref=x)
    return path


def cases(bench: Bench) -> dict[str, Callable[[], Path]]:
    scenarios = {f"scenario {k}": partial(bench.generate, f"--scenario {k}") for k in range(1, 6)}
    large = {f"large {m}×{n}, {k}": partial(bench.gaussian, m, n, k) for m, n, k in LARGE}
    sparse = "--rows 20000 --columns 1000000 --nonzeros 500 --per-column 20"
    return (
        scenarios
        | large
        | {
            "threshold 1000×4000, 240": partial(bench.gaussian, 1000, 4000, 240),
            "coherent 1000×8000, 60": partial(coherent, bench),
            "sparse 20000×1000000, 500": partial(bench.generate, sparse),
        }
    )


def calibrate(path: Path) -> tuple[float, Report]:
    """spgl1's loosest tolerance that reaches the target error, or else its least error."""
    runs: list[tuple[float, Report]] = []
    for tol in (1e-5, 3e-6, 1e-6, 1e-7, 1e-8):
        report = peer("spgl1", path, tol, BUDGET)
        if report["error"] <= TARGET_ERROR:
            return tol, report
        stalled = len(runs) > 1 and report["error"] > 0.7 * runs[-1][1]["error"]
        runs.append((tol, report))
        if report["capped"] or stalled:
            break
    least = min(report["error"] for _, report in runs)
    return next(run for run in runs if run[1]["error"] <= 1.5 * least)


def compare(bench: Bench, name: str, path: Path) -> dict[str, Report]:
    tol, first = calibrate(path)
    runs: dict[str, Callable[[], Report]] = {
        "spgl1": partial(peer, "spgl1", path, tol, BUDGET),
        "auto": partial(bench.solve, path, "--algorithm auto"),
        "working-set": partial(bench.solve, path, "--algorithm working-set"),
    }
    if first["solve_seconds"] > BUDGET / 4:
        runs["spgl1"] = lambda: first
    if not name.startswith("scenario"):
        runs["D-ADMM"] = partial(bench.solve, path, "--partition column", ranks=CORES)
    reports = in_turns(runs, bench.repeats)
    if name.startswith("scenario"):
        reports["HiGHS"] = peer("highs", path, BUDGET / 4)
    return reports


def main() -> None:
    bench = Bench(__doc__)
    print("NumPy uses", peer("product", bench.generate("--scenario 4"))["kernel"])
    columns = ["solve s", "process s", "error", "passes", "peak MB", "speed against spgl1"]
    table("Time to an answer", "case", "solver", *columns)
    speeds = []
    for name, make in cases(bench).items():
        if not bench.wants(name):
            continue
        reports = compare(bench, name, make())
        for solver, report in reports.items():
            speed = reports["spgl1"]["solve_seconds"] / report["solve_seconds"]
            is_bound = solver != "spgl1" and reports["spgl1"]["error"] > TARGET_ERROR
            unfinished = report["error"] > TARGET_ERROR
            row(
                name if solver == "spgl1" else "",
                solver + (" (missed)" if unfinished else ""),
                report["solve_seconds"],
                report["process_seconds"],
                f"{report['error']:.0e}",
                round(report["passes"]) if "passes" in report else "",
                report["peak_bytes"] // 10**6,
                "over " * is_bound + f"{speed:.3g}",
            )
            if solver == "auto" and not is_bound:
                speeds.append(speed)
    if speeds:
        mean = statistics.geometric_mean(speeds)
        print(f"\nOn the {len(speeds)} cases that spgl1 solves, auto is {mean:.1f} times as fast.")


if __name__ == "__main__":
    main()
