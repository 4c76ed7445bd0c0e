"""Objectives against HiGHS (weights, signs) and Clarabel (noise), on 100 seeded problems a form."""

import sys
from typing import Any

import clarabel
import h5py
import numpy as np
import scipy.optimize
import scipy.sparse as sparse
from harness import Bench, row, table

PROBLEMS = 100
FORMS = ["weights", "signs", "noise", "weights, signs and noise"]
METHODS = [
    f"{method} --partition {partition}"
    for method in ("--graph ring:5", "--algorithm working-set")
    for partition in ("row", "column")
]


def optimum(a: Any, b: Any, weights: Any, nonnegative: bool, sigma: float) -> float:
    if not nonnegative:
        a, weights = np.hstack([a, -a]), np.tile(weights, 2)
    if sigma == 0:
        return float(scipy.optimize.linprog(weights, A_eq=a, b_eq=b).fun)
    m, n = a.shape
    constraints = sparse.csc_matrix(np.vstack([-np.eye(n), np.zeros(n), a]))
    cones = [clarabel.NonnegativeConeT(n), clarabel.SecondOrderConeT(m + 1)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    sides = np.concatenate([np.zeros(n), [sigma], b])
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((n, n)), weights, constraints, sides, cones, settings
    )
    return float(solver.solve().obj_val)


def difference(bench: Bench, form: str, seed: int) -> float:
    """The worst relative difference over the methods, or infinity if one has no proof."""
    rng = np.random.default_rng(seed)
    m, n = int(rng.integers(15, 60)), int(rng.integers(70, 200))
    a, x = rng.standard_normal((m, n)), np.zeros(n)
    support = rng.choice(n, int(rng.integers(4, m)), replace=False)
    x[support] = rng.random(support.size) * (
        1 if "signs" in form else rng.choice([-1, 1], support.size)
    )
    weights = 10 ** rng.uniform(-1, 1, n) if "weights" in form else np.ones(n)
    weights[: seed % 3 if "weights" in form else 0] = 0
    noise = rng.standard_normal(m) * 10 ** rng.uniform(-4, -1) * ("noise" in form)
    b, sigma = a @ x + noise, float(np.linalg.norm(noise))
    path = bench.data / "agreement.h5"
    with h5py.File(path, "w") as file:
        file.update(A=a, b=b, **({"weights": weights} if "weights" in form else {}))

    expected = optimum(a, b, weights, "signs" in form, sigma)
    flags = f"--sigma {sigma!r}" + " --nonnegative" * ("signs" in form)
    reports = [bench.solve(path, f"{method} {flags}") for method in METHODS]
    if any(report["status"] != "optimal" for report in reports):
        return float("inf")
    return max(abs(float(report["objective"]) / expected - 1) for report in reports)


def main() -> None:
    bench = Bench(__doc__)
    table("Both methods, in both partitions", "form", "within 1e-6", "worst relative difference")
    misses = 0
    for form in filter(bench.wants, FORMS):
        differences = np.array([difference(bench, form, seed) for seed in range(PROBLEMS)])
        misses += int(np.sum(~(differences <= 1e-6)))
        row(form, f"{np.sum(differences <= 1e-6)} of {PROBLEMS}", f"{differences.max():.0e}")
    sys.exit(misses > 0)


if __name__ == "__main__":
    main()
