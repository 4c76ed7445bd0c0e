"""Scaling on a simulated cluster, whose model is stated in cluster/model.rs.

The parts are `strong`, `layouts`, `transforms`, `weak`, `memory` and `real`. Naming a problem
limits `strong` to it. The figures go to docs/figures when their parts have run in full.
"""

import subprocess
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import signals
from harness import CORES, HERE, Bench, Report, in_turns, measure, row, table
from matplotlib.axes import Axes

FIGURES = HERE.parent / "docs" / "figures"
AUTO = "--algorithm auto"
METHODS = {"auto": AUTO, "no flags": ""}
STRONG_RANKS = (1, 4, 16, 64)
WEAK_RANKS = (1, 4, 16, 64, 256, 1024)
# In weak scaling, each rank has a block with this many rows, and twice as many columns.
WEAK_BLOCK_ROWS = (512, 2048)
MEMORY_ROWS = 200_000
MEMORY_COLUMNS_A_RANK = 1_000_000
MEMORY_STEPS = 20


def write_gaussian(m: int, n: int, nonzeros: int, bench: Bench, path: Path) -> None:
    shape = f"--rows {m} --columns {n} --nonzeros {nonzeros}"
    command = [bench.binary, "generate", *shape.split(), "--output", str(path)]
    subprocess.run(command, check=True, capture_output=True)


def write_compressible(m: int, n: int, _: Bench, path: Path) -> None:
    """A is Gaussian, the kth largest entry of x is k^−0.9, and b has 1% noise."""
    rng = np.random.default_rng(1)
    a = rng.standard_normal((m, n))
    x = rng.permutation(np.arange(1, n + 1) ** -0.9) * rng.choice([-1, 1], n)
    signals.Problem(a, a @ x).with_noise(0.01).save(path)


def write_signal(make: Callable[[], signals.Problem], _: Bench, path: Path) -> None:
    make().save(path)


@dataclass(frozen=True)
class Problem:
    write: Callable[[Bench, Path], None]
    tolerance: float
    # If this is given, the problem is a Lasso with this λ.
    penalty: float | None = None


PROBLEMS = {
    "planted": Problem(partial(write_gaussian, 4000, 32_000, 500), 1e-6),
    "wide": Problem(partial(write_gaussian, 1000, 200_000, 80), 1e-6),
    "compressible": Problem(partial(write_compressible, 4000, 16_000), 1e-4),
    "sparse": Problem(partial(write_signal, partial(signals.scattered, 200_000, 0.01)), 1e-4),
}
TRANSFORMS = {
    "photo 1024²": Problem(partial(write_signal, partial(signals.photo, 1024, 0.01)), 1e-4),
    "fourier 1024²": Problem(partial(write_signal, partial(signals.fourier, 1024)), 1e-4),
    "volume 128³": Problem(partial(write_signal, partial(signals.volume, 128)), 1e-4),
    "8 coils 512²": Problem(partial(write_signal, partial(signals.coils, 512, 8)), 1e-4, 0.003),
}
TRANSFORM_RANKS = 16


def prepare(bench: Bench, name: str) -> tuple[Path, str]:
    """Returns a problem's file, which is written on first use, and the flags of its form."""
    path = bench.data / f"{name}.h5"
    problem = (PROBLEMS | TRANSFORMS)[name]
    if not path.exists():
        problem.write(bench, path)
    with h5py.File(path) as file:
        sigma = float(file.attrs.get("sigma", 0))
    fit = f"--sigma {sigma!r}" if problem.penalty is None else f"--lambda {problem.penalty}"
    return path, f"{fit} --tol {problem.tolerance}"


def run_simulator(bench: Bench, ranks: int, *arguments: str) -> Report:
    simulator = Path(bench.binary).with_name("simulated-cluster")
    return measure([str(simulator), "--ranks", str(ranks), *arguments])


def simulate(bench: Bench, path: Path, flags: str, ranks: int) -> Report:
    _, *arguments = bench.command(path, flags)
    return run_simulator(bench, ranks, "--", *arguments)


def proved(report: Report) -> Report:
    """A time counts only if the solve ended with a proof."""
    if report["status"] != "optimal":
        raise SystemExit(f"a solve ended {report['status']}: {report}")
    return report


@cache
def simulated_seconds(bench: Bench, name: str, flags: str, ranks: int) -> float:
    path, form = prepare(bench, name)
    runs = {name: lambda: proved(simulate(bench, path, f"{form} {flags}", ranks))}
    return float(in_turns(runs, bench.repeats)[name]["solve_seconds"])


def speed_up(bench: Bench, name: str, flags: str, ranks: int) -> float:
    """Every speed-up is over `auto` on one rank."""
    return simulated_seconds(bench, name, AUTO, 1) / simulated_seconds(bench, name, flags, ranks)


def draw_curves(axes: Axes, ranks: tuple[int, ...], curves: Mapping[str, list[float]]) -> None:
    for label, values in curves.items():
        axes.plot(ranks, values, marker="o", label=label)
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, [str(count) for count in ranks])
    axes.set_xlabel("simulated ranks")
    axes.grid(alpha=0.3)


def save_figure(name: str) -> None:
    """Text stays text, and the same numbers give the same file."""
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        plt.savefig(FIGURES / f"{name}.svg", metadata={"Date": None})
    plt.close()


def draw_strong(speed_ups: Mapping[str, Mapping[str, list[float]]]) -> None:
    figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    for axes, (method, curves) in zip(panels, speed_ups.items(), strict=True):
        axes.plot(STRONG_RANKS, STRONG_RANKS, color="grey", linestyle=":", label="ideal")
        draw_curves(axes, STRONG_RANKS, curves)
        axes.set_yscale("log", base=2)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_title(method)
    panels[0].set_ylabel("speed-up over auto on one rank")
    panels[0].legend()
    figure.suptitle("Strong scaling, simulated")
    save_figure("strong")


def strong(bench: Bench) -> None:
    names = [name for name in PROBLEMS if name in bench.only] or list(PROBLEMS)
    columns = [f"{method}, {ranks}" for method in METHODS for ranks in STRONG_RANKS]
    title = "Speed-up over `auto` on one rank, by the number of ranks (simulated)"
    table(title, "problem", "one rank, s", *columns)
    speed_ups: dict[str, dict[str, list[float]]] = {method: {} for method in METHODS}
    for name in names:
        for method, flags in METHODS.items():
            speed_ups[method][name] = [speed_up(bench, name, flags, p) for p in STRONG_RANKS]
        cells = [cell for method in METHODS for cell in speed_ups[method][name]]
        row(name, simulated_seconds(bench, name, AUTO, 1), *cells)
    if len(names) == len(PROBLEMS):
        draw_strong(speed_ups)


def layouts(bench: Bench) -> None:
    table("The sparse problem in a forced layout (simulated)", "flags", "ranks", "speed-up")
    cases = {f"{AUTO} --partition row": 16, "--partition column --graph lattice:8x8": 64}
    for flags, ranks in cases.items():
        row(f"`{flags}`", ranks, speed_up(bench, "sparse", flags, ranks))


def transforms(bench: Bench) -> None:
    title = f"Expressions spread over {TRANSFORM_RANKS} ranks (simulated)"
    table(title, "problem", "one rank, s", "speed-up")
    for name in TRANSFORMS:
        alone = simulated_seconds(bench, name, AUTO, 1)
        row(name, alone, speed_up(bench, name, AUTO, TRANSFORM_RANKS))

    title = "The volume's peak memory, less that on a tiny volume (real ranks)"
    table(title, "ranks", "most on a rank, MB", "over one rank")
    path, form = prepare(bench, "volume 128³")
    tiny = bench.data / "volume 16³.h5"
    signals.volume(16).save(tiny)
    flags = f"{form} {AUTO} --threads 1"
    peaks = []
    for ranks in (1, TRANSFORM_RANKS):
        large, small = (max(bench.rank_peaks(each, flags, ranks)) for each in (path, tiny))
        peaks.append(large - small)
        row(ranks, peaks[-1] // 10**6, peaks[-1] / peaks[0])


def milliseconds_a_product(bench: Bench, rows: int, ranks: int) -> float:
    """A product that skips the zeros of x counts as the share of A that it reads."""
    solve = partial(run_simulator, bench, ranks, "--dense-blocks", str(rows))
    run = in_turns({"": solve}, bench.repeats)[""]
    return float(1e3 * run["solve_seconds"] / run["passes"])


def weak(bench: Bench) -> None:
    """Every rank holds as many entries of a dense A, and takes as many steps of `first-order`."""
    title = "Milliseconds for each dense product, with all the work of its step (simulated)"
    table(title, "a rank's block", *(f"{ranks} ranks" for ranks in WEAK_RANKS), "growth")
    curves = {}
    for rows in WEAK_BLOCK_ROWS:
        times = [milliseconds_a_product(bench, rows, ranks) for ranks in WEAK_RANKS]
        block = f"{rows}×{2 * rows}"
        row(block, *times, times[-1] / times[0])
        curves[f"blocks of {block}"] = times

    _, axes = plt.subplots(figsize=(5, 4), layout="constrained")
    draw_curves(axes, WEAK_RANKS, curves)
    axes.set_ylim(bottom=0)
    axes.set_ylabel("milliseconds for each product")
    axes.set_title("Weak scaling, simulated")
    axes.legend()
    save_figure("weak")


def memory(bench: Bench) -> None:
    """Simulated ranks share one process, so memory is measured on real ones."""
    title = f"{MEMORY_COLUMNS_A_RANK:,} sparse columns a rank (real ranks)"
    table(title, "ranks", "largest peak, MB", "over two ranks")
    flags = f"{AUTO} --threads 1 --max-steps {MEMORY_STEPS}"
    peaks = []
    for ranks in (2, 16):
        shape = f"--rows {MEMORY_ROWS} --columns {ranks * MEMORY_COLUMNS_A_RANK}"
        path = bench.generate(f"{shape} --per-column 10 --nonzeros {MEMORY_ROWS // 8}")
        peaks.append(max(bench.rank_peaks(path, flags, ranks)))
        row(ranks, peaks[-1] // 10**6, peaks[-1] / peaks[0])


def real(bench: Bench) -> None:
    """Checks the simulation where this machine can: on one rank and on two."""
    if CORES < 2:
        print("\nThe comparison with real ranks needs two cores.")
        return
    columns = ["1 rank, s", "2 ranks, s", "speed-up"]
    table("`auto` on real ranks, and simulated", "problem", "ranks are", *columns)
    for name in ("compressible", "sparse"):
        path, form = prepare(bench, name)
        solve = partial(bench.solve, path, f"{form} {AUTO} --threads 1")
        runs = in_turns({str(ranks): partial(solve, ranks) for ranks in (1, 2)}, bench.repeats)
        times = {
            "real": [proved(run)["solve_seconds"] for run in runs.values()],
            "simulated": [simulated_seconds(bench, name, AUTO, ranks) for ranks in (1, 2)],
        }
        for kind, (one, two) in times.items():
            row(name, kind, one, two, one / two)


if __name__ == "__main__":
    bench = Bench(__doc__)
    if bench.wants("strong") or any(name in bench.only for name in PROBLEMS):
        strong(bench)
    for part in (layouts, transforms, weak, memory, real):
        if bench.wants(part.__name__):
            part(bench)
