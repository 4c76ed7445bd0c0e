"""What each of three ranks does to show that a step posts its receives before it computes."""

import time
from typing import Any

from mpi4py import MPI
from numpy.testing import assert_allclose
from support import Products, planted

import dbp_mpi as dbp

rank = MPI.COMM_WORLD.Get_rank()
events: list[str] = []


class LoggedRequest:
    def __init__(self, request: MPI.Request, source: int) -> None:
        self.request = request
        self.source = source

    def Wait(self, status: MPI.Status) -> None:
        events.append(f"wait {self.source}")
        self.request.Wait(status)


class LoggedComm(MPI.Intracomm):
    """Logs its messages, and lets a send return only once the receiver has a matching receive."""

    def Irecv(self, buf: Any, source: int = 0, tag: int = 0) -> Any:
        events.append(f"post {source}")
        return LoggedRequest(super().Irecv(buf, source, tag), source)

    def Isend(self, buf: Any, dest: int, tag: int = 0) -> MPI.Request:
        events.append(f"send {dest}")
        request = self.Issend(buf, dest, tag)
        deadline = time.monotonic() + 30
        while not request.Test():
            assert time.monotonic() < deadline, f"rank {dest} has posted no receive"
        return request


def logged(product: Any) -> Any:
    """Wraps a product with A. Products with no message between them are logged as one event."""

    def compute(vector: Any) -> Any:
        if events[-1:] != ["compute"]:
            events.append("compute")
        return product(vector)

    return compute


def assert_every_step_is(step: list[str], algorithm: str) -> None:
    """Solves on a triangle, and compares the events of rank 1, whose colour is the middle one."""
    A, b, x = planted()
    block = Products(A[rank::3])
    block.matvec = logged(block.matvec)
    block.rmatvec = logged(block.rmatvec)
    events.clear()
    comm = LoggedComm(MPI.COMM_WORLD)
    how: dict[str, Any] = {"algorithm": algorithm, "graph": "ring:3", "finish": "off"}
    result = dbp.solve(block, b[rank::3], comm=comm, **how)
    assert_allclose(result.x, x, atol=1e-5)
    if rank == 1:
        runs = [events[start : start + len(step)] for start in range(len(events))]
        assert runs.count(step) == result.steps > 0, events


POSTS = ["post 0", "post 2"]
SENDS = ["send 0", "send 2"]
assert_every_step_is([*POSTS, "wait 0", "compute", *SENDS, "wait 2"], "d-admm")
assert_every_step_is([*POSTS, "compute", *SENDS, "wait 0", "wait 2"], "d-lasso")
print(f"rank {rank} is done")
