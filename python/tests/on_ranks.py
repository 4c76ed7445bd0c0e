"""What each of three ranks does in `test_mpi.py`."""

from typing import Any

import networkx
import numpy as np
import pytest
import scipy.sparse
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.testing import assert_allclose
from support import Products, assert_proved, noisy, planted

import dbp_mpi as dbp

comm = MPI.COMM_WORLD
rank = comm.Get_rank()
ROWS = [slice(0, 3), slice(3, 3), slice(3, 20)][rank]
COLUMNS = [slice(0, 30), slice(30, 31), slice(31, 50)][rank]
GROUPS = np.concatenate([9 - np.arange(30) % 4, [20], np.arange(19) // 5])


def blocks_of_any_size_and_kind_give_the_whole_answer(partition: str) -> None:
    by_rows = partition == "row"
    rows, columns = (ROWS, slice(None)) if by_rows else (slice(None), COLUMNS)

    def whole(x: Any, y: Any) -> Any:
        joined = np.concatenate(comm.allgather(y if by_rows else x))
        return (x, joined) if by_rows else (joined, y)

    kinds: list[Any] = [scipy.sparse.csc_array, np.asarray, Products]
    methods: list[Any] = [
        {"algorithm": "auto"},
        {"algorithm": "d-admm", "graph": networkx.path_graph(3)},
        {"algorithm": "d-admm", "graph": [[node, (node + 1) % 7] for node in range(7)]},
    ]
    for method in methods:
        kind = kinds[rank] if method is not methods[2] else np.asarray
        A, b, x = planted()
        how = {"comm": comm, "partition": partition, **method}
        result = dbp.solve(kind(A[rows, columns]), b[rows], **how)
        assert_allclose(result.x, x[columns], atol=1e-5)
        assert result.ranks == 3

        A, b = noisy(kind=complex)
        form: Any = {"lam": 2.0, "intercept": True, "groups": GROUPS}
        own = (kind(A[rows, columns]), b[rows])
        result = dbp.solve(*own, **how, **form | {"groups": GROUPS[columns]})
        assert_proved(A, b, *whole(result.x, result.y), result.intercept, **form)
        again = dbp.solve(*own, start=result, **how, **form | {"groups": GROUPS[columns]})
        assert_allclose(again.x, result.x, atol=1e-12)

    A, b = noisy()
    folds, how = np.arange(20) // 7, {"lambdas": 4, "intercept": True}
    path = dbp.path(
        A[rows, columns], b[rows], folds=folds[rows], **how | {"comm": comm, "partition": partition}
    )
    alone = dbp.path(A, b, folds=folds, **how)
    for own, other in (
        (path.x, alone.x[columns]),
        (path.intercept, alone.intercept),
        (path.cv_mean, alone.cv_mean),
    ):
        assert_allclose(own, other, atol=1e-6)


def long_vectors_travel_whole() -> None:
    """They go in several pieces along a graph, and through MPI's own collectives without one."""
    A = np.random.default_rng(1).standard_normal((60, 9000))
    x = np.zeros(9000)
    x[[5, 4500, 8999]] = [1, -2, 3]
    rows = slice(20 * rank, 20 * rank + 20)
    methods: list[Any] = [{"algorithm": "auto"}, {"graph": networkx.path_graph(3)}]
    for method in methods:
        result = dbp.solve(A[rows], A[rows] @ x, comm=comm, **method)
        assert_allclose(result.x, x, atol=1e-5)


def the_communicator_for_large_messages_serves_too() -> None:
    A, b, x = planted()
    large = pkl5.Intracomm(comm)
    assert_allclose(dbp.solve(A[ROWS], b[ROWS], comm=large).x, x, atol=1e-5)
    with pytest.raises(ValueError, match="tol"):
        dbp.solve(A[ROWS], b[ROWS], comm=large, tol="small" if rank == 1 else None)


def an_error_on_one_rank_is_raised_on_all() -> None:
    A, b, _ = planted()
    failing, allowed = Products(A[ROWS]), set(range(20))
    failing.matvec = lambda x: allowed.pop() * 0 + A[ROWS] @ x

    def fail(_: dbp.Progress) -> None:
        raise OSError("disk full")

    class Local(Exception):
        """It cannot be pickled."""

    def fail_locally(_: dbp.Progress) -> None:
        raise Local

    mistakes: list[tuple[Any, dict[str, Any]]] = [
        (ValueError, {"b": b}),
        (ValueError, {"b": b[ROWS] * np.nan}),
        (ValueError, {"A": A[ROWS, 1:]}),
        (ValueError, {"algorithm": "best"}),
        (ValueError, {"sigma": 1}),
        (ValueError, {"tol": 1e-3}),
        (TypeError, {"tolerance": 1e-3}),
        (KeyError, {"A": failing}),
        (OSError, {"callback": fail}),
        (Local if rank == 2 else RuntimeError, {"callback": fail_locally}),
    ]
    for kind, mistake in mistakes:
        with pytest.raises(kind):
            dbp.solve(**{"A": A[ROWS], "b": b[ROWS], "comm": comm} | (mistake if rank == 2 else {}))
    with pytest.raises(ValueError, match="group 0 has columns on ranks 0 and 1"):
        dbp.solve(A[:, COLUMNS], b, groups=0 * GROUPS[COLUMNS], partition="column", comm=comm)


blocks_of_any_size_and_kind_give_the_whole_answer("row")
blocks_of_any_size_and_kind_give_the_whole_answer("column")
long_vectors_travel_whole()
the_communicator_for_large_messages_serves_too()
an_error_on_one_rank_is_raised_on_all()
print(f"rank {rank} is done")
