"""pylops-mpi's FISTA on the coils' Lasso: `mpirun fista.py FILE LAMBDA OBJECTIVE...`."""

import contextlib
import json
import math
import sys
import time
from typing import Any

import h5py
import numpy as np
import pylops
import pylops_mpi
import transforms
from mpi4py import MPI

MOST_ITERATIONS = 300


def wrap(operator: Any) -> Any:
    return pylops.FunctionOperator(
        operator.matvec, operator.rmatvec, *operator.shape, dtype=complex
    )


def own_rows(arrays: dict[str, Any], rank: int, ranks: int) -> tuple[Any, Any]:
    """Returns a rank's rows of A and its entries of b.

    If the ranks outnumber the coils, each coil's samples are divided among several ranks. Every
    one of those computes the coil's whole FFT.
    """
    side = len(arrays["coil0"])
    count = sum(name.startswith("coil") for name in arrays)
    shares = np.array_split(np.arange(arrays["keep"].size), math.ceil(ranks / count))
    pieces = [(coil, samples) for coil in range(count) for samples in shares]
    members, data = [], []
    for index in np.array_split(np.arange(len(pieces)), ranks)[rank]:
        coil, samples = pieces[index]
        member = f"take(keep, {side**2}) @ fft({side}, {side}) @ diag(coil{coil})"
        members.append(transforms.evaluate(member, arrays | {"keep": arrays["keep"][samples]}))
        data.append(arrays["b"].reshape(count, -1)[coil, samples])
    a = transforms.vstack(*members) @ transforms.wavelet("db4", 3, side, side).H
    return a, np.concatenate(data)


def main(path: str, penalty: float, *targets: float) -> None:
    """Prints JSON of when each objective was reached. Measuring the objective is not timed."""
    world = MPI.COMM_WORLD
    with h5py.File(path) as file:
        arrays = {name: file[name][:] for name in file}
    a, data = own_rows(arrays, world.rank, world.size)
    b = pylops_mpi.DistributedArray(
        arrays["b"].size, local_shapes=world.allgather(data.shape), dtype=complex
    )
    b[:] = data
    x = pylops_mpi.DistributedArray(
        a.shape[1], partition=pylops_mpi.Partition.BROADCAST, dtype=complex
    )
    x[:] = 0
    history: list[dict[str, float]] = []
    seconds, resumed = 0.0, time.perf_counter()

    def note(x: Any) -> None:
        nonlocal seconds, resumed
        seconds += time.perf_counter() - resumed
        square = world.allreduce(np.linalg.norm(a @ x.local_array - data) ** 2)
        objective = 0.5 * square + penalty * np.abs(x.local_array).sum()
        history.append(
            {"solve_seconds": seconds, "steps": len(history) + 1, "objective": objective}
        )
        if objective <= min(targets):
            raise StopIteration
        resumed = time.perf_counter()

    # The coils' squares add up to 1, so the best step is 1. Its threshold is half of eps.
    options = {"niter": MOST_ITERATIONS, "eps": 2 * penalty, "alpha": 1.0, "tol": 0}
    with contextlib.suppress(StopIteration):
        pylops_mpi.fista(pylops_mpi.MPIVStack([wrap(a)]), b, x, callback=note, **options)
    reached = [
        next((step for step in history if step["objective"] <= target), history[-1])
        for target in targets
    ]
    if world.rank == 0:
        print(json.dumps({"reached": reached}))


if __name__ == "__main__":
    main(sys.argv[1], *map(float, sys.argv[2:]))
