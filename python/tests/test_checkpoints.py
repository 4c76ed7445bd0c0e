"""Saving a run and resuming it, also from a file that the command wrote."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from support import Products, assert_proved, noisy

import dbp_mpi as dbp

DATA = Path(__file__).parents[2] / "tests" / "data"
A, b = noisy()
STEPS: dict[str, Any] = {"algorithm": "d-admm", "graph": "ring:3", "finish": "off"}


def test_a_resumed_solve_ends_in_the_same_bits(tmp_path: Path) -> None:
    saving: dict[str, Any] = {"checkpoint": tmp_path / "c", "resume": True, **STEPS}
    with pytest.warns(dbp.ConvergenceWarning, match="step-limit"):
        dbp.solve(A, b, max_steps=20, **saving)
    seen: list[int] = []
    resumed = dbp.solve(A, b, tol=1e-6, callback=lambda now: seen.append(now.step), **saving)
    assert seen[0] > 20
    np.testing.assert_array_equal(resumed.x, dbp.solve(A, b, **STEPS).x)


def test_checkpoints_of_the_command_are_resumed(tmp_path: Path) -> None:
    with np.load(DATA / "uncentred.npz") as arrays:
        matrix, sides = arrays["A"], arrays["b"]
    file = tmp_path / "c"
    shutil.copy(DATA / "version2" / "row-steps.checkpoint", file)
    seen: list[int] = []
    saving: dict[str, Any] = {"checkpoint": file, "resume": True, "tol": 1e-4, **STEPS}
    found = dbp.solve(matrix, sides, callback=lambda now: seen.append(now.step), **saving)
    assert seen[0] > 20 and found.status == "optimal"
    with pytest.raises(ValueError, match="other data"):
        dbp.solve(matrix, sides + 1, **saving)

    shutil.copy(DATA / "version2" / "path-folds.checkpoint", file)
    seen.clear()
    form: dict[str, Any] = {"lambdas": 4, "folds": 3, "intercept": True}
    resumed = dbp.path(
        matrix, sides, checkpoint=file, resume=True, callback=lambda p: seen.append(p.step), **form
    )
    assert seen[0] > 4
    fresh = dbp.path(matrix, sides, **form)
    np.testing.assert_allclose(np.asarray(resumed.cv_mean), np.asarray(fresh.cv_mean), rtol=1e-2)


def test_an_exception_in_the_callback_leaves_a_checkpoint(tmp_path: Path) -> None:
    def interrupt(_: dbp.Progress) -> None:
        raise KeyboardInterrupt

    saving: dict[str, Any] = {"checkpoint": tmp_path / "c", "algorithm": "first-order"}
    with pytest.raises(KeyboardInterrupt):
        dbp.solve(Products(A), b, callback=interrupt, **saving)
    assert (tmp_path / "c").exists()
    found = dbp.solve(Products(A), b, resume=True, **saving)
    assert_proved(A, b, found.x, found.y)
    with pytest.warns(UserWarning, match="will be replaced") as caught:
        again = dbp.solve(Products(A), b, **saving)
    assert again.warnings == [str(caught[0].message)]


def test_mistakes_are_refused_before_the_solve(tmp_path: Path) -> None:
    (tmp_path / "notes").write_text("notes")
    mistakes: list[tuple[dict[str, Any], str]] = [
        ({"resume": True}, "need a file"),
        ({"checkpoint": 3}, "name of a file"),
        ({"checkpoint": tmp_path / "c", "checkpoint_every": 0}, "positive"),
        ({"checkpoint": tmp_path / "absent" / "c"}, "no such folder"),
        ({"checkpoint": tmp_path / "notes"}, "is no checkpoint"),
    ]
    for mistake, words in mistakes:
        with pytest.raises(ValueError, match=words):
            dbp.solve(A, b, **mistake)
