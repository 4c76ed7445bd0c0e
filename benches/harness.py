"""Running and timing the solver and its peers, each in a process of its own."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

Report = dict[str, Any]

HERE = Path(__file__).parent
CORES = len(os.sched_getaffinity(0))
# An OpenBLAS kernel forced from outside would slow NumPy down.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}


def measure(command: Sequence[str], threads: int | None = None) -> Report:
    """The JSON that a command prints, with its whole time and its largest process's memory."""
    environment = ENVIRONMENT | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        timed = ["time", "-q", "-f", "%M", "-o", peak.name, *command]
        result = subprocess.run(timed, capture_output=True, text=True, env=environment)
        seconds = time.perf_counter() - start
        if not result.stdout:
            sys.exit(f"{' '.join(command)} failed:\n{result.stderr}")
        report: Report = json.loads(result.stdout)
        return report | {"process_seconds": seconds, "peak_bytes": 1024 * int(peak.read())}


def peer(*arguments: object, threads: int | None = None) -> Report:
    return measure([sys.executable, str(HERE / "peers.py"), *map(str, arguments)], threads)


def median(reports: Iterable[Report]) -> Report:
    """The last report, with the median of each time."""
    runs = list(reports)
    times = [key for key in runs[-1] if key.endswith("_seconds")]
    return runs[-1] | {key: statistics.median(run[key] for run in runs) for key in times}


def in_turns(runs: Mapping[str, Callable[[], Report]], repeats: int) -> dict[str, Report]:
    """Medians of interleaved runs, so that a busy spell hurts all alike."""
    turns = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    return {name: median(turn[name] for turn in turns) for name in runs}


def row(*cells: object) -> None:
    words = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(words), "|", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


class Bench:
    """The program under test, and a folder of generated problems that is kept between runs."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("binary")
        parser.add_argument("only", nargs="*", help="run only the parts whose names hold these")
        parser.add_argument("--repeats", type=int, default=3)
        parser.add_argument("--accuracy", type=float, action="append", help="for real signals")
        parser.add_argument("--data", type=Path, default=Path("target/bench"))
        options = parser.parse_intermixed_args()
        self.binary: str = options.binary
        self.only: list[str] = options.only
        self.repeats: int = options.repeats
        self.accuracies: list[float] | None = options.accuracy
        self.data: Path = options.data
        self.data.mkdir(parents=True, exist_ok=True)
        # Each solve writes its answer to this file.
        self.solution = self.data / "solution.h5"

    def wants(self, name: str) -> bool:
        return not self.only or any(word in name for word in self.only)

    def generate(self, flags: str) -> Path:
        path = self.data / (flags.replace("--", "").replace(" ", "-") + ".h5")
        if not path.exists():
            command = [self.binary, "generate", *flags.split(), "--output", str(path)]
            subprocess.run(command, check=True, capture_output=True)
        return path

    def gaussian(self, m: int, n: int, nonzeros: int) -> Path:
        return self.generate(f"--rows {m} --columns {n} --nonzeros {nonzeros}")

    def command(self, path: Path, flags: str) -> list[str]:
        files = ["--input", str(path), "--output", str(self.solution)]
        return [self.binary, *files, "--json", *flags.split()]

    def solve(self, path: Path, flags: str, ranks: int = 0) -> Report:
        return measure([*launcher(ranks), *self.command(path, flags)])

    def rank_peaks(self, path: Path, flags: str, ranks: int) -> list[int]:
        """The peak resident bytes of each rank, in rank order."""
        with tempfile.TemporaryDirectory() as folder:
            file = folder + "/${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"
            timed = ["sh", "-c", f'command time -q -f %M -o {file} "$@"; true', "sh"]
            measure([*launcher(ranks), *timed, *self.command(path, flags)])
            return [1024 * int(Path(folder, str(rank)).read_text()) for rank in range(ranks)]


def launcher(ranks: int) -> list[str]:
    return [os.environ.get("MPIRUN", "mpirun"), "-n", str(ranks)] if ranks else []
