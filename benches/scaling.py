"""Memory bandwidth, growth with the columns, memory, and the work of a graph's busiest node."""

import threading
import time
from functools import partial
from itertools import product

import numpy as np
import signals
from harness import CORES, Bench, in_turns, row, table
from real import Case

WORKING_SET = "--algorithm working-set"
BY_COLUMNS = f"{WORKING_SET} --partition column"


def memory_speed(threads: int) -> float:
    """Bytes a second, as the best of five passes in which each thread reads its own 800 MB."""
    arrays = [np.ones(100_000_000) for _ in range(threads)]

    def timed() -> float:
        readers = [threading.Thread(target=np.max, args=[array]) for array in arrays]
        start = time.perf_counter()
        for reader in readers:
            reader.start()
        for reader in readers:
            reader.join()
        return time.perf_counter() - start

    return threads * arrays[0].nbytes / min(timed() for _ in range(5))


def bandwidth(bench: Bench) -> None:
    """With one nonzero, nearly all of a solve is its passes over A."""
    path = bench.gaussian(1000, 200000, 1)
    table("A pass over 1.6 GB", "threads", "memory, GB/s", "dbp-mpi, GB/s", "share")
    for threads in sorted({1, CORES}):
        solve = partial(bench.solve, path, f"{WORKING_SET} --threads {threads}")
        run, limit = in_turns({"": solve}, bench.repeats)[""], memory_speed(threads)
        speed = run["passes"] * 1.6e9 / run["solve_seconds"]
        row(threads, limit / 1e9, speed / 1e9, f"{speed / limit:.0%}")


def columns(bench: Bench) -> None:
    runs = {
        f"{n}": partial(bench.solve, bench.gaussian(1000, n, 80), WORKING_SET)
        for n in (20000, 200000)
    }
    table(
        "Ten times the columns, with 1000 rows and 80 nonzeros", "columns", "passes", "s", "ratio"
    )
    reports = in_turns(runs, bench.repeats)
    for n, run in reports.items():
        row(
            n,
            run["passes"],
            run["solve_seconds"],
            run["solve_seconds"] / reports["20000"]["solve_seconds"],
        )


def memory(bench: Bench) -> None:
    """MPI's overhead is the peak of the same launch on a tiny problem."""
    path, tiny = bench.gaussian(2500, 200000, 200), bench.gaussian(64, 64, 5)
    table(
        "4 GB over 8 ranks",
        "method",
        "block, MB",
        "MPI, MB",
        "largest peak, MB",
        "growth over block",
    )
    for name, flags in {
        "working-set by rows": f"{WORKING_SET} --partition row",
        "working-set by columns": BY_COLUMNS,
        "D-ADMM by columns": "--partition column",
    }.items():
        peak, overhead = (max(bench.rank_peaks(file, flags, 8)) for file in (path, tiny))
        row(name, 500, overhead // 10**6, peak // 10**6, (peak - overhead) / 500e6)


def scattered(bench: Bench, m: int) -> Case:
    return Case(bench, f"size {m}", partial(signals.scattered, m, 0.01))


def busiest(bench: Bench) -> None:
    """One process hosts all the nodes, whose counts are the same on any number of ranks."""
    columns = [f"{name}, {nodes} nodes" for nodes in (64, 256) for name in ("Mflop", "solved by")]
    table("The busiest node of the default method", "case", "partition", "finish", *columns)
    dense, noisy = bench.gaussian(1024, 8192, 100), scattered(bench, 4000)
    cases = {"dense 1024×8192": (dense, ""), "sparse 4000×20000": (noisy.path, noisy.form)}
    for (name, (path, form)), partition, finish in product(
        cases.items(), ("row", "column"), ("on", "private")
    ):
        flags = f"{form} --tol 1e-4 --partition {partition} --finish {finish} --graph"
        runs = [bench.solve(path, f"{flags} lattice:{side}x{side}") for side in (8, 16)]
        assert all(run["status"] == "optimal" for run in runs), runs
        cells = [cell for run in runs for cell in (run["busiest_flops"] / 1e6, run["solved_by"])]
        row(name, partition, finish, *cells)


if __name__ == "__main__":
    bench = Bench(__doc__)
    for part in (bandwidth, columns, memory, busiest):
        if bench.wants(part.__name__):
            part(bench)
