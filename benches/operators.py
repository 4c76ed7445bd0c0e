"""Transforms that are never stored: `auto` beside spgl1, SciPy, pylops-mpi, BART and SigPy."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pictures
import signals
from harness import HERE, Bench, Report, in_turns, launcher, measure, median, peer, row, table
from real import AUTO, Case, Make, beside_spgl1

SIDE = 256
# The λ of the problems with coils.
PENALTY = 0.003
CASES: dict[str, Make] = {
    "photo 256²": partial(signals.photo, SIDE, 0.01),
    "photo exact 256²": partial(signals.photo, SIDE, 0),
    "fourier 256²": partial(signals.fourier, SIDE),
    "blur 256²": partial(signals.blur, SIDE),
    "seismic 65536": partial(signals.seismic, SIDE**2),
}


def solves(bench: Bench) -> None:
    beside_spgl1(bench, "Operators", CASES, (1e-4,))


def own_product(bench: Bench, path: Path) -> Report:
    command = [bench.binary, "inspect", "--input", str(path), "--time", "--threads", "1"]
    shown = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return {"product_seconds": sum(map(float, re.findall(r"([\d.]+) ms", shown))) / 2000}


def products(bench: Bench) -> None:
    table("The mean of a product and its adjoint, on one thread", "case", "ms", "SciPy ms", "speed")
    cases: dict[str, Make] = {
        "photo 512²": partial(signals.photo, 512, 0.01),
        "fourier 512²": partial(signals.fourier, 512),
    }
    for name, make in cases.items():
        path = Case(bench, name, make).path
        runs = {
            "ours": partial(own_product, bench, path),
            "SciPy": partial(peer, "both", path, threads=1),
        }
        ours, theirs = (
            1e3 * run["product_seconds"] for run in in_turns(runs, bench.repeats).values()
        )
        row(name, ours, theirs, theirs / ours)


def megapixel(bench: Bench) -> None:
    table("A megapixel, to a proof at 1e-4", "case", "s", "steps", "nonzeros", "peak MB")
    report = Case(bench, "photo 1024²", partial(signals.photo, 1024, 0.01)).solve(AUTO, 1e-4)
    row(
        "photo 1024²",
        report["solve_seconds"],
        report["steps"],
        report["nonzeros"],
        report["peak_bytes"] // 10**6,
    )


def eight_coils(bench: Bench, side: int) -> Path:
    return Case(bench, f"8 coils {side}²", partial(signals.coils, side, 8)).path


def beside_fista(
    bench: Bench,
    side: int,
    launch: Callable[[int], list[str]],
    own_ranks: Sequence[int],
    fista_ranks: Sequence[int],
) -> None:
    """Each rank has one thread. FISTA proves nothing: it is told the objective at which to stop.

    That is once the optimum plus our tolerance, and once the objective that we end with on the
    last of `own_ranks`. `launch` gives the command that starts a number of ranks.
    """
    path = eight_coils(bench, side)
    flags = f"{AUTO} --lambda {PENALTY} --threads 1 --tol"
    tol = 1e-4
    optimum = bench.solve(path, f"{flags} 1e-7", 2)["objective"]
    ours = bench.command(path, f"{flags} {tol}")
    base = f"auto on {own_ranks[-1]}"
    turns = []
    for _ in range(bench.repeats):
        turn = {f"auto on {ranks}": measure(launch(ranks) + ours) for ranks in own_ranks}
        targets = {"tolerance": (1 + tol) * optimum, "objective": turn[base]["objective"]}
        fista = [sys.executable, *map(str, (HERE / "fista.py", path, PENALTY, *targets.values()))]
        for ranks in fista_ranks:
            reached = measure(launch(ranks) + fista, 1)["reached"]
            for target, report in zip(targets, reached, strict=True):
                outcome = "to" if report["objective"] <= targets[target] else "stopped short of"
                turn[f"FISTA on {ranks}, {outcome} our {target}"] = report
        turns.append(turn)
    reports = {name: median(turn[name] for turn in turns) for name in turns[0]}
    table(
        f"8 coils at {side}², as a Lasso",
        "solver",
        "s",
        "steps",
        "objective over the optimum, less 1",
        f"time over that of {base}",
    )
    for name, run in reports.items():
        ratio = run["solve_seconds"] / reports[base]["solve_seconds"]
        row(name, run["solve_seconds"], run["steps"], run["objective"] / optimum - 1, ratio)


def coils(bench: Bench) -> None:
    beside_fista(bench, SIDE, launcher, own_ranks=(1, 2), fista_ranks=(2,))


def coils16(bench: Bench) -> None:
    """BENCH_LAUNCHER is a command that takes a number of ranks and a program, as `mpirun -n` does.

    FISTA also runs with a rank for each coil, since more ranks than that may only slow it down.
    """
    command = shlex.split(os.environ.get("BENCH_LAUNCHER", ""))
    if not command:
        print("\nSkipped coils16: set BENCH_LAUNCHER to a command such as `mpirun -n`.")
        return
    beside_fista(
        bench, 2 * SIDE, lambda ranks: [*command, str(ranks)], own_ranks=(16,), fista_ranks=(8, 16)
    )


def picture(bench: Bench) -> None:
    """Our final picture is the proved one. Each peer takes the faster of its step lengths."""
    scan = pictures.Scan(bench, eight_coils(bench, SIDE), signals.with_phase(SIDE), PENALTY)
    finals = {"auto": scan.solve()["psnr"]}
    settings: dict[str, list[pictures.Run]] = {"auto": [scan.solve_within]}
    for kind in (pictures.BART, pictures.SigPy):
        run = kind(scan).run
        finals[kind.__name__] = run(1.0, pictures.FINAL_ITERATIONS)["psnr"]
        settings[kind.__name__] = [partial(run, length) for length in pictures.STEP_LENGTHS]
    runs = {name: pictures.shortest_run(settings[name], finals[name]) for name in finals}
    reports = in_turns(runs, bench.repeats)
    title = f"8 coils at {SIDE}², to within {pictures.MARGIN} dB of each solver's final picture"
    table(title, "solver", "s", "iterations", "PSNR", "final PSNR", "time over that of auto")
    for name, report in reports.items():
        seconds = report["solve_seconds"]
        ratio = seconds / reports["auto"]["solve_seconds"]
        row(name, seconds, report["steps"], f"{report['psnr']:.2f}", f"{finals[name]:.2f}", ratio)


def settled(bench: Bench) -> None:
    path = Case(bench, f"8 cropped coils {SIDE}²", partial(signals.cropped_coils, SIDE, 8)).path
    scan = pictures.Scan(bench, path, signals.head(SIDE), PENALTY)
    flags = {"optimal": "", "settled": "--stop-at-change 1e-3"}
    runs = {status: partial(scan.solve, flags[status]) for status in flags}
    reports = in_turns(runs, bench.repeats)
    title = f"8 coils at {SIDE}² whose maps vanish outside the head, on one thread"
    table(title, "status", "s", "steps", "PSNR", "time of the proof over this")
    for status, report in reports.items():
        if report["status"] != status:
            sys.exit(f"{path.name} ended {report['status']}, not {status}")
        ratio = reports["optimal"]["solve_seconds"] / report["solve_seconds"]
        row(status, report["solve_seconds"], report["steps"], f"{report['psnr']:.2f}", ratio)


if __name__ == "__main__":
    bench = Bench(__doc__)
    for part in (solves, products, megapixel, coils, coils16, picture, settled):
        if bench.wants(part.__name__):
            part(bench)
