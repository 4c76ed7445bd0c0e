"""How long a solve goes on after SIGTERM, or past its time limit, on large problems."""

import os
import subprocess
import time
from pathlib import Path

from harness import Bench, measure, row, table

DENSE = "--rows 4000 --columns 16000 --nonzeros 1200"
SPARSE = "--rows 30000 --columns 150000 --nonzeros 6000 --per-column 8"
LARGE = "--rows 200000 --columns 1000000 --nonzeros 40000 --per-column 8"
PAPER = "--finish off --rho 1"
CASES = {
    "dense, `working-set`": (DENSE, "--algorithm working-set"),
    "dense, `first-order`": (DENSE, "--algorithm first-order"),
    "dense, default": (DENSE, "--graph ring:4"),
    "dense, exact local solves by rows": (DENSE, f"--graph ring:2 {PAPER}"),
    "dense, exact local solves by columns": (DENSE, f"--graph ring:2 --partition column {PAPER}"),
    "sparse, `working-set`": (SPARSE, "--algorithm working-set"),
    "sparse, exact local solves by columns": (SPARSE, f"--graph ring:2 --partition column {PAPER}"),
    "sparse, Newton by rows": (SPARSE, f"--graph ring:4 --local-solver newton {PAPER}"),
    "large sparse, `auto`": (LARGE, "--algorithm auto"),
    "large sparse, default": (LARGE, "--graph ring:8"),
}
# Seconds after the end of reading. The signal's are of CPU time, so that it meets the same work
# on a busy machine.
SIGNALS = [0.05, 1.0, 4.0]
LIMIT = 2.0


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def after_signal(command: list[str], moment: float) -> tuple[float, float] | None:
    """The wall and CPU seconds from the signal to the exit, unless the solve ends before it."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as solver:
        assert solver.stdout
        # The first line that does not show the progress of reading comes when A has been read.
        while solver.stdout.readline().startswith(b"reading"):
            pass
        due = cpu_seconds(solver.pid) + moment
        while (used := cpu_seconds(solver.pid)) < due:
            if solver.poll() is not None:
                return None
            time.sleep(0.01)
        sent = time.perf_counter()
        solver.terminate()
        solver.stdout.read()
        # Until it is reaped, its account can still be read.
        os.waitid(os.P_PID, solver.pid, os.WEXITED | os.WNOWAIT)
        return time.perf_counter() - sent, cpu_seconds(solver.pid) - used


def worst_delay(command: list[str], files: list[Path]) -> tuple[float, float]:
    def delay(moment: float) -> tuple[float, float] | None:
        for file in files:
            file.unlink(missing_ok=True)
        return after_signal([word for word in command if word != "--json"], moment)

    wall, cpu = map(max, zip(*filter(None, map(delay, SIGNALS)), strict=True))
    return wall, cpu


def main() -> None:
    bench = Bench(__doc__)
    checkpoint, solution = bench.data / "stopping.checkpoint", bench.data / "solution.h5"
    columns = ["past `--time-limit`", "after SIGTERM", "CPU", "with a checkpoint", "CPU", "its MB"]
    table("Seconds to stop, at worst", "case", *columns)
    for name in filter(bench.wants, CASES):
        problem, flags = CASES[name]
        command = bench.command(bench.generate(problem), f"{flags} --threads 1")
        late = measure([*command, "--time-limit", str(LIMIT)])["solve_seconds"] - LIMIT
        plain = worst_delay(command, [solution])
        saving = worst_delay([*command, "--checkpoint", str(checkpoint)], [solution, checkpoint])
        size = checkpoint.stat().st_size / 1e6 if checkpoint.exists() else "none"
        row(name, max(late, 0.0), *plain, *saving, size)
    checkpoint.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
