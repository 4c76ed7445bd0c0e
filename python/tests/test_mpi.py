"""Real launches, with mpi4py."""

import os
import subprocess
import sys
from pathlib import Path


def run_on_three_ranks(name: str) -> None:
    script = Path(__file__).with_name(name)
    # With `-m mpi4py`, a failure on one rank ends the job.
    command = [
        os.environ.get("MPIRUN", "mpirun"),
        "-n",
        "3",
        sys.executable,
        "-m",
        "mpi4py",
        str(script),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and done.stdout.count("is done") == 3, done.stdout + done.stderr


def test_three_ranks_solve_together_and_share_their_errors() -> None:
    run_on_three_ranks("on_ranks.py")


def test_a_step_posts_its_receives_before_it_computes() -> None:
    run_on_three_ranks("posting_on_ranks.py")
