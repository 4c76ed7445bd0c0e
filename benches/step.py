"""The cost of the paper's D-ADMM on scenario 3 with 64 nodes: time a step, and memory a rank."""

from functools import partial
from statistics import median

from harness import Bench, in_turns, peer, row, table

PAPER = "--rho 1 --delta 1e-3 --finish off"


def step_cost(bench: Bench) -> None:
    path = bench.generate("--scenario 3")
    solve = partial(bench.solve, path)
    runs = in_turns(
        {
            "product": partial(peer, "product", path, threads=1),
            "newton": partial(solve, f"{PAPER} --threads 1 --local-solver newton"),
            "bb": partial(solve, f"{PAPER} --threads 1 --local-solver bb"),
        },
        bench.repeats,
    )
    product = runs.pop("product")["product_seconds"]
    columns = ["local solver", "steps", "error", "solve s", "ms a step", "products with A a step"]
    table(f"One core, to a proof; a product with A takes {1e3 * product:.2f} ms", *columns)
    for name, run in runs.items():
        step = run["solve_seconds"] / run["steps"]
        row(
            name,
            run["steps"],
            f"{run['error']:.0e}",
            run["solve_seconds"],
            1e3 * step,
            step / product,
        )
    speed = runs["bb"]["solve_seconds"] / runs["newton"]["solve_seconds"]
    print(f"\nNewton is {speed:.1f} times as fast as Barzilai-Borwein.")


def memory(bench: Bench) -> None:
    """Each rank's growth over the same run with 64 columns, which holds MPI, HDF5 and the code."""
    table("Growth of peak memory, in blocks", "ranks", "blocks a rank, MB", "median", "largest")
    flags = f"{PAPER} --graph lattice:8x8 --max-steps 100 --threads 1"
    large, small = bench.generate("--scenario 3"), bench.gaussian(1024, 64, 5)
    for ranks in (1, 4, 16, 64):
        # A peak varies by some 0.2 MB between runs, which is most of the smallest block.
        turns = [
            (bench.rank_peaks(large, flags, ranks), bench.rank_peaks(small, flags, ranks))
            for _ in range(3 * bench.repeats)
        ]
        added = 8 * 1024 * (2048 - 64) / ranks
        growth = [median(a[rank] - b[rank] for a, b in turns) / added for rank in range(ranks)]
        row(ranks, 8 * 1024 * 2048 / ranks / 1e6, median(growth), max(growth))


if __name__ == "__main__":
    bench = Bench(__doc__)
    for part in (step_cost, memory):
        if bench.wants(part.__name__):
            part(bench)
