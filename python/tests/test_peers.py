"""`dbp_mpi.spgl1`, against the package whose interface it has."""

import inspect
import io
from typing import Any

import numpy as np
import pytest
import scipy.sparse
import spgl1 as theirs
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from support import noisy, planted

from dbp_mpi import ConvergenceWarning
from dbp_mpi import spgl1 as ours

A, b, x = planted()
C, c, _ = planted(kind=complex)
TIGHT = {"opt_tol": 1e-9, "bp_tol": 1e-9, "iter_lim": 5000}


def nonnegative(module: Any) -> dict[str, Any]:
    names = {"project": "project", "primal_norm": "primal", "dual_norm": "dual"}
    return {option: getattr(module, f"norm_l1nn_{name}") for option, name in names.items()}


@pytest.mark.filterwarnings("ignore::RuntimeWarning:spgl1")
@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [
        ("spgl1", (A, b), {"x0": np.ones(50), "n_prev_vals": 5}),
        ("spg_bp", (aslinearoperator(C), c), {"iscomplex": True}),
        ("spg_bpdn", (scipy.sparse.csr_matrix(A), b, 1.0), {}),
        ("spg_lasso", (A, b, 4.0), {"weights": np.linspace(1, 2, 50)}),
        ("spg_bpdn", (A, b, 1e3), {}),
        ("spg_lasso", (C, c, 2.0), {"weights": 2.0}),
        ("spg_mmv", (A, np.stack([b, b**2], axis=1), 5.0), {}),
        ("spgl1", (A, b - A[:, 0], 2.0), nonnegative(theirs)),
    ],
)
def test_spgl1s_functions_give_its_answers(name: str, arguments: Any, options: Any) -> None:
    *expected, their_info = getattr(theirs, name)(*arguments, **options, **TIGHT)
    *found, info = getattr(ours, name)(*arguments, **options, **TIGHT)
    for own, other in zip(found, expected, strict=True):
        assert own.shape == other.shape
        # A gap of 1e-6 fixes x only to about its square root.
        assert_allclose(own, other, atol=5e-3 * max(1, np.abs(other).max()))
    assert info.keys() == their_info.keys()
    # spgl1's own depends on which of its tests happens to pass first.
    exits = {"spg_bp": "BPSOL_FOUND", "spg_bpdn": "ROOT_FOUND", "spg_lasso": "OPTIMAL"}
    if name in exits and found[0].any():
        assert info["stat"] == getattr(inspect.getmodule(theirs.spg_bp), f"EXIT_{exits[name]}")
    for key in "tau", "rnorm", "gnorm":
        assert info[key] == pytest.approx(their_info[key], rel=1e-3, abs=1e-3)
    assert len(info["xnorm1"]) == len(info["rnorm2"]) == len(info["lambdaa"]) == info["niters"]


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.complex64])
def test_spgl1s_answers_have_its_precision(kind: Any) -> None:
    arguments = (A.astype(kind), b.astype(kind), 1.0)
    expected = theirs.spg_bpdn(*arguments, iscomplex=kind is np.complex64)
    for own, other in zip(ours.spg_bpdn(*arguments)[:3], expected[:3], strict=True):
        assert own.dtype == other.dtype == kind


def test_spgl1s_arguments_work_or_raise() -> None:
    for name in ours.__all__:
        own, other = (inspect.signature(getattr(each, name)).parameters for each in (ours, theirs))
        assert [name for name in own if name[0] != "_"] == list(other)
    assert ours.spg_bpdn(A, -b, 1.0, **nonnegative(ours))[0].min() == 0
    with pytest.raises(ValueError, match="no other is taken"):
        ours.spg_bp(A, b, project=lambda x, weights, tau: x)
    with pytest.raises(ValueError, match="all be nonnegative"):
        ours.spg_bp(A, b, project=ours.norm_l1nn_project)
    with pytest.warns(ConvergenceWarning):
        assert ours.spg_bp(*noisy(50, 20))[3]["stat"] == 3
    log = io.StringIO()
    ours.spg_bp(A, b, fid=log, verbosity=1)
    assert "optimal" in log.getvalue()
