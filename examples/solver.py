"""The round trip from Python: save the arrays, run dbp-mpi, and load x."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import h5py
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sparse

FOLDER = Path("target/examples")


def solve(name: str, flags: str, ranks: int, operator: str = "", **arrays: Any) -> Any:
    """The command line gives the launcher and then the program: `example.py mpirun dbp-mpi`."""
    launcher, program = sys.argv[1:] or ("mpirun", "dbp-mpi")
    FOLDER.mkdir(parents=True, exist_ok=True)
    problem, solution = FOLDER / f"{name}.h5", FOLDER / f"{name}.solution.h5"
    with h5py.File(problem, "w") as file:
        for key, array in arrays.items():
            if sparse.issparse(array):
                group = file.create_group(key)
                group.update(data=array.data, indices=array.indices, indptr=array.indptr)
                group.attrs.update(
                    {"shape": array.shape, "encoding-type": f"{array.format}_matrix"}
                )
            else:
                file[key] = array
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


def psnr(picture: Any, truth: Any) -> float:
    """The peak signal-to-noise ratio in decibels, for a peak of 1."""
    return float(-10 * np.log10(np.mean(np.abs(picture - truth) ** 2)))


def show(pictures: dict[str, Any], name: str) -> None:
    """Saves the magnitudes of some pictures side by side, each under its title."""
    figure, axes = plt.subplots(
        ncols=len(pictures), figsize=(2.7 * len(pictures), 3), layout="constrained"
    )
    for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
        axis.imshow(np.abs(picture).astype(float), cmap="gray", vmin=0, vmax=0.6)
        axis.set(title=title, xticks=[], yticks=[])
    save(figure, name)
