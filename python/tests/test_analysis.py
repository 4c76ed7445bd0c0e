"""Penalties on Dx and bounds on x. Each proof is checked in NumPy, from the raw data."""

from typing import Any

import clarabel
import numpy as np
import pytest
import pywt
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from support import Products

import dbp_mpi as dbp

SHAPE, M, N = (4, 6), 14, 24
TOL = 1e-4
FITS: dict[str, Any] = {"exact": {}, "sigma": {"sigma": 0.5}, "lam": {"lam": 0.7}, "tau": {}}
BOUNDS: dict[str, Any] = {
    "free": {},
    "nonnegative": {"nonnegative": True},
    "box": {"lower": -0.1, "upper": np.linspace(1.1, 1.5, N)},
}


def solve(A: Any, b: Any, **form: Any) -> Any:
    return dbp.solve(A, b, **{"tol": TOL, "time_limit": 10, "threads": 1, **form})


def data(kind: Any = float) -> Any:
    """A, b and the piecewise constant picture that made b, which is within all of `BOUNDS`."""
    rng = np.random.default_rng(0)
    picture = np.full(SHAPE, 0.1)
    picture[1:3, 2:5] = 1
    A = rng.standard_normal((M, N)).astype(kind)
    if kind is complex:
        A = (A + 1j * rng.standard_normal((M, N)))[: M // 2]
    return A, A @ picture.ravel(), picture.ravel()


def matrix_of(transform: Any, shape: tuple[int, ...]) -> Any:
    """The matrix of a function that takes a picture to a list of pictures."""
    units = np.eye(int(np.prod(shape))).reshape(-1, *shape)
    return np.stack([np.ravel(transform(unit)) for unit in units], axis=1)


def differences(x: Any) -> Any:
    return [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)]


def bands(x: Any, levels: int = 1) -> Any:
    coarse, *details = pywt.swtn(x, "haar", levels, trim_approx=True, norm=True)
    return [coarse, *(level[key] for level in details for key in sorted(level))]


def penalty(name: str) -> Any:
    """The keywords of a penalty, its dense D, and the group of each row of D."""
    if name == "tv":
        return {"tv": SHAPE}, matrix_of(differences, SHAPE), np.tile(np.arange(N), 2)
    form: dict[str, Any] = {}
    D: Any = np.eye(N)
    if name == "swt":
        D = matrix_of(bands, SHAPE)
        form["analysis"] = dbp.operator("swt(haar, 1, 4, 6)")
    elif name == "graph":
        D = np.vstack([D - np.roll(D, 1, axis=1), (D - np.roll(D, 7, axis=1))[::2]])
        form["analysis"] = scipy.sparse.csr_matrix(D)
    elif name == "second":
        form["analysis"] = D = np.diff(D, 2, axis=0)
    return form, D, np.arange(len(D))


def group_norms(v: Any, labels: Any) -> Any:
    return np.sqrt(np.bincount(np.unique(labels, return_inverse=True)[1], np.abs(v) ** 2))


def box(form: dict[str, Any]) -> Any:
    lower = form.get("lower", 0 if form.get("nonnegative") else -np.inf)
    return (np.broadcast_to(np.ravel(bound), N) for bound in (lower, form.get("upper", np.inf)))


def assert_proved(A: Any, b: Any, D: Any, labels: Any, found: Any, form: dict[str, Any]) -> None:
    """Asserts that x is feasible, that y and z are, and that their bound meets the objective."""
    assert found.status == "optimal"
    x, y, z = found.x, found.y, found.z
    if z is None:
        # Without the analysis form D is the identity, and the best z follows from y.
        z = np.clip(A.T @ y, -1, 1)
    weights = np.ravel(form.get("weights", np.ones(len(set(labels)))))
    assert np.all(group_norms(z, labels) <= weights + 1e-9)

    lower, upper = box(form)
    g, support = A.conj().T @ y - D.conj().T @ z, 0
    if np.isrealobj(x):
        assert np.all(lower <= x) and np.all(x <= upper)
        g = g.real
        met = np.where(g > 0, upper, lower)
        is_finite = np.isfinite(met)
        g, support = g[~is_finite], met[is_finite] @ g[is_finite]
    assert norm(g) <= 1e-7 * (norm(A.conj().T @ y) + norm(z))

    size, residual = weights @ group_norms(D @ x, labels), norm(A @ x - b)
    gain, length = np.vdot(b, y).real - support, norm(y)
    if lam := form.get("lam"):
        objective, bound = residual**2 / 2 + lam * size, lam * gain - (lam * length) ** 2 / 2
    elif tau := form.get("tau"):
        assert size <= tau * (1 + TOL)
        objective, bound = residual, (gain - tau) / length
    else:
        assert residual <= form.get("sigma", 0) + TOL * norm(b)
        objective, bound = size, gain - form.get("sigma", 0) * length
    assert_allclose(found.objective, objective, rtol=1e-8)
    assert_allclose(bound, objective, rtol=2 * TOL)


def least_objective(A: Any, b: Any, D: Any, labels: Any, form: dict[str, Any]) -> float:
    """Clarabel's optimum for real data. Its variables are x, each group's norm and ‖Ax − b‖₂."""
    unit = np.eye(N + labels.max() + 2)
    x, sizes, residual = unit[:N], unit[N:-1], unit[-1:]
    # Each constraint says that offset + rows·variables is in a cone.
    constraints: list[Any] = []

    def require(cone: Any, rows: Any, offset: Any = 0) -> None:
        constraints.append((cone(len(rows)), -rows, np.broadcast_to(offset, len(rows))))

    for label, size in enumerate(sizes):
        require(clarabel.SecondOrderConeT, np.vstack([size, D[labels == label] @ x]))
    for sign, bound in zip((1, -1), box(form), strict=True):
        if np.isfinite(bound).all():
            require(clarabel.NonnegativeConeT, sign * x, -sign * bound)
    if form.keys() & {"sigma", "lam", "tau"}:
        require(clarabel.SecondOrderConeT, np.vstack([residual, A @ x]), np.r_[0, -b])
    else:
        require(clarabel.ZeroConeT, np.vstack([residual, A @ x]), np.r_[0, -b])
    cost, square = sizes.sum(axis=0), 0 * unit
    if "sigma" in form:
        require(clarabel.NonnegativeConeT, -residual, form["sigma"])
    elif "lam" in form:
        cost, square = form["lam"] * cost, residual.T @ residual
    elif "tau" in form:
        require(clarabel.NonnegativeConeT, -cost[None], form["tau"])
        cost = residual[0]
    cones, rows, offsets = zip(*constraints, strict=True)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    P, G = scipy.sparse.csc_matrix(square), scipy.sparse.csc_matrix(np.vstack(rows))
    solver = clarabel.DefaultSolver(P, cost, G, np.concatenate(offsets), list(cones), settings)
    return float(solver.solve().obj_val)


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("name", ["tv", "swt", "graph", "second", "none"])
@pytest.mark.parametrize("fit", FITS)
def test_every_form_is_proved_and_has_clarabels_optimum(fit: str, name: str, bounds: str) -> None:
    A, b, _ = data()
    form, D, labels = penalty(name)
    form |= BOUNDS[bounds]
    if fit == "tau":
        form["tau"] = least_objective(A, b, D, labels, form) / 2
    form |= FITS[fit]
    found = solve(A, b, **form)
    assert (found.z is None) == (name == "none" and bounds != "box")
    assert_proved(A, b, D, labels, found, form)
    assert_allclose(found.objective, least_objective(A, b, D, labels, form), rtol=20 * TOL)


@pytest.mark.parametrize("bounds", ["free", "box"])
@pytest.mark.parametrize("complex_parts", ["A", "D", "AD"])
def test_complex_data(complex_parts: str, bounds: str) -> None:
    A, b, _ = data(complex if "A" in complex_parts else float)
    form, D, labels = penalty("tv")
    if "D" in complex_parts:
        D, labels = D[:N] + 1j * D[N:], np.arange(N)
        form = {"analysis": D}
    form |= BOUNDS[bounds] | {"lam": 0.7}
    found = solve(A, b, **form)
    assert np.isrealobj(found.x) == (bounds == "box")
    assert np.isrealobj(found.z) == (bounds == "box" and "D" not in complex_parts)
    assert_proved(A, b, D, labels, found, form)


def test_weights_and_bounds_may_be_pictures_and_a_weight_may_be_zero() -> None:
    A, b, _ = data()
    form, D, labels = penalty("tv")
    weights = np.random.default_rng(1).uniform(0.5, 2, SHAPE)
    weights[1, 1] = 0
    upper = np.where(weights > 1, 0.8, np.inf)
    form |= {"weights": np.asfortranarray(weights), "upper": upper, "lam": 0.7}
    assert_proved(A, b, D, labels, solve(A, b, **form), form)


def test_the_rows_of_a_group_may_be_scattered() -> None:
    A, b, _ = data()
    form, D, _ = penalty("graph")
    labels = 5 * np.random.default_rng(2).permutation(np.arange(len(D)) % 9) - 10
    form |= {"groups": labels, "weights": np.linspace(0.5, 2, 9), "sigma": 0.5}
    assert_proved(A, b, D, labels, solve(A, b, **form), form)


def test_each_right_hand_side_has_a_column_of_z() -> None:
    A, b, _ = data()
    sides = np.c_[b, b[::-1]]
    found = solve(A, sides, tv=N, lam=0.7)
    assert found.z.shape == (N, 2)
    D = matrix_of(differences, (N,))
    for k, summary in enumerate(found.results):
        summary.x, summary.y, summary.z = found.x[:, k], found.y[:, k], found.z[:, k]
        assert_proved(A, sides[:, k], D, np.arange(N), summary, {"lam": 0.7})


def test_a_start_passes_on_its_z_only_if_that_fits() -> None:
    A, b, _ = data()
    first = solve(A, b, tv=SHAPE, lam=0.7)
    assert solve(A, b, tv=SHAPE, lam=0.7, start=first).steps < first.steps
    for form in ({"tv": N}, {"lower": 0}, {}):
        assert solve(A, b, lam=0.7, start=first, **form).status == "optimal"


def test_the_default_tolerance_is_looser_only_with_a_matrix_in_the_penalty() -> None:
    A, b, _ = data()
    forms: list[Any] = [({"tv": SHAPE}, 1e-4), ({"lower": -0.1}, 1e-6), ({}, 1e-6)]
    for form, tol in forms:
        default, given = (solve(A, b, lam=0.7, tol=value, **form) for value in (None, tol))
        assert (default.steps, default.gap) == (given.steps, given.gap)


@pytest.mark.parametrize("shape", [(8,), (4, 8), (4, 4, 4)])
def test_the_transforms_are_those_of_numpy_and_pywavelets(shape: tuple[int, ...]) -> None:
    sizes = ", ".join(map(str, shape))
    for text, D in (
        (f"gradient({sizes})", matrix_of(differences, shape)),
        (f"swt(haar, 2, {sizes})", matrix_of(lambda x: bands(x, 2), shape)),
    ):
        F = dbp.operator(text)
        assert_allclose(F @ np.eye(D.shape[1]), D, atol=1e-13)
        assert_allclose(F.H @ np.eye(len(D)), D.T, atol=1e-13)


def test_sums_and_an_array_that_is_named_like_a_filter() -> None:
    left = dbp.operator("diag(haar) - eye(8) + zeros(8, 8)", haar=np.full(8, 3))
    right = dbp.operator("swt(haar, 1, 4) @ diag(haar)", haar=np.arange(4))
    assert_allclose((left @ right) @ np.ones(4), 2 * np.ravel(bands(np.arange(4.0))), atol=1e-13)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"lower": 1, "upper": 0}, "no x is within the bounds"),
        ({"lower": [0, 0]}, "has 2 entries"),
        ({"upper": 1j}, "must be real"),
        ({"tv": SHAPE, "analysis": np.eye(N)}, "give only one"),
        ({"tv": True}, "shape of x"),
        ({"tv": (-4, -6)}, "shape of x"),
        ({"tv": (5, 5)}, "25 entries"),
        ({"tv": SHAPE, "weights": np.ones(SHAPE).T}, "weights has the shape"),
        ({"tv": SHAPE, "intercept": True}, "cannot be combined"),
        ({"analysis": np.ones(N)}, "must be a matrix"),
        ({"analysis": Products(np.eye(N))}, "the shape of a matrix"),
    ],
)
def test_bad_input_is_refused(form: dict[str, Any], message: str) -> None:
    A, b, _ = data()
    with pytest.raises(ValueError, match=message):
        solve(A, b, **form)


@pytest.mark.parametrize("name", ["tv", "none"])
def test_a_box_that_cannot_meet_the_data_is_infeasible(name: str) -> None:
    A, b, _ = data()
    with pytest.warns(dbp.ConvergenceWarning):
        found = solve(A, b, lower=0, upper=0.01, **penalty(name)[0])
    assert found.status == "infeasible"


def test_a_budget_that_least_squares_leaves_unspent_is_proved() -> None:
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((45, 24)), rng.standard_normal(45)
    result = dbp.solve(a, b, tau=1e3, tv=(4, 6), time_limit=10)
    least = np.linalg.norm(a @ np.linalg.lstsq(a, b)[0] - b)
    assert result.status == "optimal"
    assert result.lower_bound <= least * (1 + 1e-9) <= result.objective * (1 + 1e-4)


def test_a_sigma_that_zero_meets_gives_zero() -> None:
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((10, 24)), rng.standard_normal(10)
    frame = dbp.operator("swt(haar, 2, 4, 6)")
    result = dbp.solve(a, b, sigma=2 * np.linalg.norm(b), analysis=frame, time_limit=10)
    assert result.status == "optimal"
    assert not result.x.any()
