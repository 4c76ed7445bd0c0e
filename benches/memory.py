"""The peak memory of some unlike solves, beside what `dbp-mpi inspect` estimates for each."""

import re
import subprocess
from pathlib import Path

import numpy as np
from harness import Bench, row, table

TINY = "--rows 20 --columns 60 --nonzeros 2"
DENSE = "--rows 1000 --columns 8000 --nonzeros 100"
SPARSE = "--rows 20000 --columns 100000 --per-column 10 --nonzeros 2000"
WIDE = "--rows 200 --columns 1000000 --per-column 2 --nonzeros 10"
TALL = "--rows 500000 --columns 200 --per-column 2000 --nonzeros 20"
FIRST_ORDER = "--algorithm first-order --max-steps 300"
SIDE = 512
SAMPLED_DCT = f"--operator take(keep,{SIDE**2})@dct({SIDE},{SIDE}) --sigma 1"
PRIME = 500009
# Each case has the flags that generate its problem, or None for the samples of an image.
CASES = {
    "dense 1000×8000, default": (DENSE, ""),
    "dense, `first-order`": (DENSE, FIRST_ORDER),
    "dense, 8 nodes": (DENSE, "--graph ring:8"),
    "sparse 20,000×100,000, default": (SPARSE, ""),
    "sparse, `first-order`": (SPARSE, FIRST_ORDER),
    "wide 200×1,000,000, default": (WIDE, ""),
    "wide, `first-order`": (WIDE, FIRST_ORDER),
    "wide, `first-order` with λ": (WIDE, f"{FIRST_ORDER} --lambda 0.01"),
    "wide, 4 nodes, no finish": (WIDE, "--graph ring:4 --finish off --max-steps 10"),
    "tall 500,000×200, default": (TALL, ""),
    "sampled DCT of an image": (None, f"{SAMPLED_DCT} {FIRST_ORDER}"),
    "the same with `--tv`": (None, f"{SAMPLED_DCT} {FIRST_ORDER} --tv {SIDE},{SIDE}"),
    "the same with `--analysis` and bounds": (
        None,
        f"{SAMPLED_DCT} {FIRST_ORDER} --analysis dct({SIDE},{SIDE}) --lower=-9",
    ),
    "sampled DCT of prime size": (
        None,
        f"--operator take(keep,{PRIME})@dct({PRIME}) --algorithm first-order --max-steps 10",
    ),
}
UNITS = {"kB": 1e3, "MB": 1e6, "GB": 1e9}


def write_samples(bench: Bench) -> Path:
    """A file with the indices `keep` of a fifth of an image's entries, and a random b for them."""
    rng = np.random.default_rng(0)
    keep = np.sort(rng.choice(SIDE**2, SIDE**2 // 5, replace=False))
    path = bench.data / "samples.npz"
    np.savez(path, keep=keep, b=rng.standard_normal(len(keep)))
    return path


def estimates(bench: Bench, path: Path, flags: str) -> list[float]:
    """The least bytes and the likely peak that `inspect` gives, for one rank, by rows."""
    command = [bench.binary, "inspect", "--input", str(path), "--ranks", "1", *flags.split()]
    shown = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    line = next(line for line in shown.splitlines() if line.startswith("by rows"))
    sizes = re.findall(r"(?:at least|about) ([\d.]+) (\w+)", line)
    return [float(number) * UNITS[unit] for number, unit in sizes]


def main() -> None:
    bench = Bench(__doc__)
    samples = write_samples(bench)
    program = bench.solve(bench.generate(TINY), "--threads 1")["peak_bytes"]
    table("Memory in MB, less the program's own", "solve", "least", "estimate", "peak")
    for name, (problem, flags) in CASES.items():
        if bench.wants(name):
            path = bench.generate(problem) if problem else samples
            peak = bench.solve(path, f"{flags} --threads 1")["peak_bytes"] - program
            row(name, *(round(size / 1e6) for size in [*estimates(bench, path, flags), peak]))


if __name__ == "__main__":
    main()
