"""Objectives of every form, and of their combinations, against Clarabel on seeded problems."""

import itertools
import sys
from dataclasses import dataclass
from typing import Any

import clarabel
import h5py
import numpy as np
import scipy.sparse as sparse
from harness import Bench, row, table

FITS = ("exact", "sigma", "lambda", "tau")
TRAITS = ("weights", "nonnegative", "complex", "real", "groups", "joint", "intercept", "sparse")
METHODS = [
    f"{method} --partition {partition}"
    for method in ("--graph ring:5", "--algorithm auto", "--algorithm first-order")
    for partition in ("row", "column")
]
# Both objectives may be off by the tolerance, and a violation within it may move one as much again.
AGREEMENT = 3e-6


@dataclass
class Case:
    fit: str
    value: float
    traits: set[str]
    a: Any
    b: Any
    labels: Any
    weights: Any

    @property
    def has_complex_x(self) -> bool:
        return "complex" in self.traits and not self.traits & {"real", "nonnegative"}


def draw(fit: str, traits: set[str], seed: int) -> Case:
    rng = np.random.default_rng(seed)
    m, n, k = int(rng.integers(12, 30)), int(rng.integers(70, 110)), 1 + 2 * ("joint" in traits)

    def normal(*shape: int) -> Any:
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if "complex" in traits else values

    a = normal(m, n) * (rng.random((m, n)) < (0.4 if "sparse" in traits else 1))
    labels = rng.integers(-9, 20, n) if "groups" in traits else np.arange(n)
    weights = np.ones(np.unique(labels).size)
    if "weights" in traits:
        weights = 10 ** rng.uniform(-0.7, 0.7, weights.size)
        weights[: seed % 2] = 0
    x = np.abs(normal(n, k)) * (rng.random((n, 1)) < rng.uniform(0.1, 0.3))
    noise = normal(m, k) * 10 ** rng.uniform(-3, -0.5) * (fit != "exact")
    b = a @ x + 3 * ("intercept" in traits) + noise
    value = {
        "exact": 0,
        "sigma": np.linalg.norm(noise),
        "lambda": np.abs(a.conj().T @ b).max() * 10 ** rng.uniform(-2.5, -0.5),
        "tau": np.linalg.norm(x) * rng.uniform(0.05, 0.3),
    }[fit]
    return Case(fit, float(value), traits, a, b, labels, weights)


def real_form(case: Case) -> tuple[Any, Any, Any]:
    """A real matrix and b, and the group of each column, which is -1 for an intercept."""
    a, b, groups = case.a, case.b, np.unique(case.labels, return_inverse=True)[1]
    if "intercept" in case.traits:
        a, groups = np.c_[a, np.ones(len(a))], np.r_[groups, -1]
    if case.has_complex_x:
        a, groups = np.c_[a, 1j * a], np.tile(groups, 2)
    if "complex" in case.traits:
        a, b = np.r_[a.real, a.imag], np.r_[b.real, b.imag]
    return sparse.kron(a, sparse.eye(b.shape[1])).tocsc(), b.ravel(), groups.repeat(b.shape[1])


def optimum(case: Case) -> float:
    """The unknowns are x, a bound on each group's norm, and one on the residual's."""
    (a, b, groups), count = real_form(case), case.weights.size
    m, n = a.shape
    unit = sparse.eye(n + count + 1, format="csr")
    image, penalty = a @ unit[:n], np.r_[np.zeros(n), case.weights, 0]
    rows = [(sparse.vstack([-unit[-1], image]), np.r_[0, b], clarabel.SecondOrderConeT(m + 1))]
    for group in np.flatnonzero(case.weights):
        members = np.r_[n + group, np.flatnonzero(groups == group)]
        cone = clarabel.SecondOrderConeT(members.size)
        rows.append((-unit[members], np.zeros(members.size), cone))
    if "nonnegative" in case.traits:
        signed = np.flatnonzero(groups >= 0)
        rows.append((-unit[signed], np.zeros(signed.size), clarabel.NonnegativeConeT(signed.size)))
    linear, square = penalty, 0 * unit
    if case.fit == "exact":
        rows[0] = image, b, clarabel.ZeroConeT(m)
    elif case.fit == "sigma":
        rows.append((unit[-1], np.r_[case.value], clarabel.NonnegativeConeT(1)))
    elif case.fit == "lambda":
        linear, square = case.value * penalty, unit[-1].T @ unit[-1]
    else:
        rows.append((sparse.csr_matrix(penalty), np.r_[case.value], clarabel.NonnegativeConeT(1)))
        linear = unit[-1].toarray().ravel()
    matrices, sides, cones = zip(*rows, strict=True)
    constraints = sparse.vstack(matrices).tocsc(), np.concatenate(sides), list(cones)
    # Without an interior, Clarabel may need more regularisation, or a looser tolerance.
    for tol, ridge in ((1e-10, 1e-8), (1e-9, 1e-7), (1e-8, 1e-6)):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.static_regularization_constant = False, ridge
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        found = clarabel.DefaultSolver(square.tocsc(), linear, *constraints, settings).solve()
        if str(found.status) in ("Solved", "AlmostSolved"):
            return float(found.obj_val)
    sys.exit(f"Clarabel ended {found.status} on {case.fit} with {sorted(case.traits)}")


def difference(bench: Bench, case: Case) -> float:
    """The worst relative difference over the methods, or infinity if one has no proof."""
    path = bench.data / "agreement.h5"
    with h5py.File(path, "w") as file:
        file["b"] = case.b
        if "sparse" in case.traits:
            a, group = sparse.csr_matrix(case.a), file.create_group("A")
            group.update(data=a.data, indices=a.indices, indptr=a.indptr)
            group.attrs.update({"shape": a.shape, "encoding-type": "csr_matrix"})
        else:
            file["A"] = case.a
        arrays = {"weights": case.weights, "groups": case.labels}
        file.update({name: array for name, array in arrays.items() if name in case.traits})
    switches = case.traits & {"nonnegative", "real", "joint", "intercept"}
    flags = f"--{case.fit.replace('exact', 'sigma')} {case.value!r} "
    flags += " ".join(f"--{switch}" for switch in switches)
    expected, worst = optimum(case), 0.0
    for method in METHODS:
        report = bench.solve(path, f"{method} {flags}")
        # Free columns alone may meet b, and then the optimum is 0.
        miss = abs(report["objective"] - expected) / max(expected, 1e-3)
        miss = miss if report["status"] == "optimal" else np.inf
        if not miss <= AGREEMENT:
            print(f"{sorted(case.traits)} {flags} {method}: {report['status']}, off by {miss:.0e}")
        worst = max(worst, miss)
    return worst


def main() -> None:
    """Each fit with every combination of the traits, of which `real` needs `complex`."""
    bench, misses = Bench(__doc__), 0
    choices = itertools.product((False, True), repeat=len(TRAITS))
    combinations = [set(itertools.compress(TRAITS, choice)) for choice in choices]
    combinations = [
        traits for traits in combinations if "complex" in traits or "real" not in traits
    ]
    table("Three methods, in both partitions", "fit", f"within {AGREEMENT}", "worst difference")
    for fit in filter(bench.wants, FITS):
        cases = (draw(fit, traits, seed + seed // 2) for seed, traits in enumerate(combinations))
        differences = np.array([difference(bench, case) for case in cases])
        agreed = int(np.sum(differences <= AGREEMENT))
        misses += differences.size - agreed
        row(fit, f"{agreed} of {differences.size}", f"{differences.max():.0e}")
    sys.exit(misses > 0)


if __name__ == "__main__":
    main()
