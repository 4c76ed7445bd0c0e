"""How the package behaves as one worker among many, and when its interpreter exits."""

import subprocess
import sys

import pytest
from support import planted

import dbp_mpi as dbp

LIMITS = ["OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"]

DAEMONS = """
import atexit, threading, time
import numpy as np

# This is registered first, so it runs after the package's own exit function.
@atexit.register
def report():
    for thread in threads:
        thread.join(20)
    print([thread.is_alive() for thread in threads], dbp.solve(A, b).status)

import dbp_mpi as dbp

A, b = np.array([[1.0, 1, 0], [0, 1, 1]]), np.array([2.0, 3])
endless = {"algorithm": "subgradient", "finish": "off", "tol": 1e-99, "max_steps": 1e15}
in_product, in_callback = threading.Event(), threading.Event()

class Products:
    def matvec(self, x):
        in_product.set()
        time.sleep(0.001)
        return A @ x

    def rmatvec(self, y):
        return A.T @ y

def solve_again_and_again():
    while True:
        dbp.solve(Products(), b)

def solve_for_ever():
    dbp.solve(A, b, callback=lambda _: in_callback.set(), **endless)

tasks = (solve_again_and_again, solve_for_ever)
threads = [threading.Thread(target=task, daemon=True) for task in tasks]
for thread in threads:
    thread.start()
in_product.wait()
in_callback.wait()
"""

FILTERED = """
import sys, warnings
import dbp_mpi as dbp

assert "sklearn" not in sys.modules
from sklearn.exceptions import ConvergenceWarning

warnings.simplefilter("error")
warnings.simplefilter("ignore", ConvergenceWarning)
print(dbp.solve([[1], [1]], [1, 2]).status)
"""


def output_of(program: str) -> str:
    """Runs a program in an interpreter of its own, which must end without any complaint."""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.parametrize("limit", LIMITS)
def test_the_environment_limits_the_threads(limit: str, monkeypatch: pytest.MonkeyPatch) -> None:
    A, b, _ = planted()
    for name in LIMITS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(limit, "1")
    assert dbp.solve(A, b).threads == 1
    assert dbp.solve(A, b, threads=2).threads == 2


def test_the_exit_ends_the_solves_of_daemon_threads_quietly() -> None:
    assert output_of(DAEMONS) == "[False, False] optimal"


def test_scikit_learns_filter_catches_the_convergence_warning() -> None:
    assert output_of(FILTERED) == "infeasible"
