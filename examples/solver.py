"""The round trip from Python: save the arrays, run dbp-mpi, and load x."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import h5py

FOLDER = Path("target/examples")


def solve(name: str, flags: str, ranks: int, operator: str = "", **arrays: Any) -> Any:
    """The command line gives the launcher and then the program: `example.py mpirun dbp-mpi`."""
    launcher, program = sys.argv[1:] or ("mpirun", "dbp-mpi")
    FOLDER.mkdir(parents=True, exist_ok=True)
    problem, solution = FOLDER / f"{name}.h5", FOLDER / f"{name}.solution.h5"
    with h5py.File(problem, "w") as file:
        file.update(arrays)
        if operator:
            file.attrs["operator"] = operator
    command = f"{launcher} -n {ranks} {program} --input {problem} --output {solution} {flags}"
    print("$", command, flush=True)
    subprocess.run(shlex.split(command), check=True)
    with h5py.File(solution) as file:
        return file["x"][:]


def save(figure: Any, name: str) -> None:
    figure.savefig(FOLDER / f"{name}.png", dpi=90)
    print(f"The picture is {FOLDER / name}.png")
