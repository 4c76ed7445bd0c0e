"""The Lasso for one λ and for a path, beside celer, skglm and adelie at an equal duality gap."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import adelie
import celer
import h5py
import numpy as np
import scipy.sparse as sparse
import signals
import skglm
from harness import CORES, Bench, in_turns, measure, row, table
from signals import Problem
from sklearn.datasets import load_digits
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import PolynomialFeatures, scale

GAP = 1e-6
# The one λ over the least that gives x = 0.
SHARE = 0.05
# A peer's tolerance is not tightened further once it takes this many times our time, and a second.
PATIENCE = 8
# The columns of x, and the peer's own duality gaps if it proves any.
Found = tuple[Any, Any]


def planted(a: Any, nonzeros: int) -> Problem:
    rng, x = np.random.default_rng(3), np.zeros(a.shape[1])
    x[rng.choice(x.size, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return Problem(a, a @ x).with_noise(0.2)


def gaussian(correlation: float) -> Problem:
    a = np.random.default_rng(1).standard_normal((10_000, 1000)).T
    for j in range(1, a.shape[1]):
        a[:, j] = correlation * a[:, j - 1] + np.sqrt(1 - correlation**2) * a[:, j]
    return planted(a, 100)


def digits() -> Problem:
    """The digit from the products of its pixels, two at a time, all standardised."""
    pixels, digit = load_digits(return_X_y=True)
    features = PolynomialFeatures(2, include_bias=False).fit_transform(pixels)
    return Problem(scale(features[:, features.std(axis=0) > 0]), digit - digit.mean())


DESIGNS: dict[str, Callable[[], Problem]] = {
    "Gaussian 1000×10000": partial(gaussian, 0),
    "correlated 1000×10000": partial(gaussian, 0.9),
    "sparse 10000×50000": lambda: planted(signals.scattered(10_000, 0).a, 500),
    "digits 1797×1816": digits,
}


def by_celer(a: Any, b: Any, lambdas: Any, tol: float) -> Found:
    _, x, gaps = celer.celer_path(a, b, "lasso", alphas=lambdas / b.size, tol=tol, prune=1)
    return x, gaps * b.size


def by_skglm(a: Any, b: Any, lambdas: Any, tol: float) -> Found:
    lasso = skglm.Lasso(tol=tol * lambdas[-1] / b.size, fit_intercept=False, max_iter=200)
    return lasso.path(a, b, alphas=lambdas / b.size)[1], np.inf


def by_adelie(threads: int, a: Any, b: Any, lambdas: Any, tol: float) -> Found:
    options = {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 10**7}
    kind = adelie.matrix.sparse if sparse.issparse(a) else adelie.matrix.dense
    matrix, loss = kind(a, n_threads=threads), adelie.glm.gaussian(b)
    state = adelie.grpnet(
        matrix, loss, lmda_path=lambdas / b.size, tol=tol, n_threads=threads, **options
    )
    return state.betas.T.toarray(), np.inf


PEERS: dict[str, tuple[Callable[..., Found], list[float]]] = {
    "celer": (by_celer, [1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9]),
    "skglm": (by_skglm, [1e-5, 3e-6, 1e-6, 3e-7, 1e-7]),
    "adelie": (partial(by_adelie, 1), [1e-12, 1e-13, 1e-14, 1e-15, 1e-16, 1e-17, 1e-18, 1e-20]),
}


def attempt(
    solve: Callable[..., Found], a: Any, b: Any, lambdas: Any, tol: float
) -> dict[str, float]:
    """The peer's time, and its worst gap by its own proof or by that of its scaled residual."""
    start = time.perf_counter()
    x, own = solve(a, b, lambdas, tol)
    seconds, r = time.perf_counter() - start, b[:, None] - a @ x
    primal = 0.5 * (r**2).sum(axis=0) + lambdas * np.abs(x).sum(axis=0)
    r /= np.maximum(np.abs(a.T @ r).max(axis=0) / lambdas, 1)
    gaps = np.minimum(primal - b @ r + 0.5 * (r**2).sum(axis=0), own)
    return {"solve_seconds": seconds, "gap": float((gaps / primal).max())}


def race(bench: Bench, name: str, problem: Problem, lambdas: Any, command: list[str]) -> float:
    """Prints a row, and returns our speed over that of the fastest peer, if one meets the gap."""
    a = problem.a if sparse.issparse(problem.a) else np.asfortranarray(problem.a)
    first = measure(command)
    assert first["status"] == "optimal", first
    runs: dict[str, Callable[[], dict[str, Any]]] = {"auto": partial(measure, command)}
    for peer, (solve, ladder) in PEERS.items():
        # This compiles skglm.
        solve(a[:, :50], problem.b, lambdas[:1] / 10, 1e-2)
        for tol in ladder:
            report = attempt(solve, a, problem.b, lambdas, tol)
            is_slow = report["solve_seconds"] > PATIENCE * first["solve_seconds"] + 1
            if report["gap"] <= GAP or is_slow:
                break
        runs[peer] = (
            partial(dict, report)
            if is_slow
            else partial(attempt, solve, a, problem.b, lambdas, tol)
        )
        if peer == "adelie" and not is_slow:
            runs["threaded"] = partial(
                attempt, partial(by_adelie, CORES), a, problem.b, lambdas, tol
            )
    reports = in_turns(runs, bench.repeats)
    threaded = reports.pop("threaded", reports["adelie"])
    reports["adelie"] = min(reports["adelie"], threaded, key=lambda run: run["solve_seconds"])
    ours, *theirs = reports.values()
    met = [run["solve_seconds"] for run in theirs if run["gap"] <= GAP]
    speed = float(min(met or [run["solve_seconds"] for run in theirs]) / ours["solve_seconds"])
    cells = ["over " * (run["gap"] > GAP) + f"{run['solve_seconds']:.3g}" for run in theirs]
    nonzeros = ours.get("results", [ours])[-1]["nonzeros"]
    row(name, nonzeros, ours["solve_seconds"], *cells, "over " * (not met) + f"{speed:.1f}")
    return speed if met else np.nan


def lasso(bench: Bench, title: str, shares: Any) -> None:
    table(
        title,
        "design",
        "nonzeros",
        "auto s",
        *(f"{peer} s" for peer in PEERS),
        "speed against the fastest",
    )
    speeds = []
    for name, make in DESIGNS.items():
        problem, path = make(), bench.data / f"lasso-{name.split()[0]}.h5"
        problem.save(path)
        lambdas = shares * np.abs(problem.a.T @ problem.b).max()
        command = bench.command(path, "--algorithm auto")
        command[1:1] = ["path"] if lambdas.size > 1 else ["--lambda", repr(float(lambdas[0]))]
        with warnings.catch_warnings(action="ignore"):
            speeds.append(race(bench, name, problem, lambdas, command))
    mean = statistics.geometric_mean(speed for speed in speeds if speed > 0)
    print(f"\nIn geometric mean, auto is {mean:.1f} times as fast as the fastest.")


def single(bench: Bench) -> None:
    lasso(bench, "One λ", np.array([SHARE]))


def path(bench: Bench) -> None:
    lasso(bench, "A path of 100", np.geomspace(1, 0.01, 100))


def validation(bench: Bench) -> None:
    """Row i is in fold i mod 5 for both."""
    table(
        "The λ that cross-validation picks",
        "seed",
        "dbp-mpi",
        "LassoCV",
        "held-out errors differ by",
    )
    for seed in range(3):
        rng, file = np.random.default_rng(seed), bench.data / "validation.h5"
        a = rng.standard_normal((123, 200)) + rng.standard_normal(200)
        b = a[:, :10].sum(axis=1) + 7 + 2 * rng.standard_normal(123)
        Problem(a, b).save(file)
        command = bench.command(file, "--intercept --folds 5")
        best = measure([command[0], "path", *command[1:]])["best_lambda"]
        with h5py.File(bench.data / "solution.h5") as found:
            errors = found["cv/mean"][:]
        folds = [(np.arange(123) % 5 != k, np.arange(123) % 5 == k) for k in range(5)]
        theirs = LassoCV(eps=0.01, cv=folds, tol=1e-10, max_iter=10**6).fit(a, b)
        row(
            seed,
            f"{best:.9g}",
            f"{123 * theirs.alpha_:.9g}",
            np.abs(errors / theirs.mse_path_.mean(axis=1) - 1).max(),
        )


if __name__ == "__main__":
    bench = Bench(__doc__)
    for part in (single, path, validation):
        if bench.wants(part.__name__):
            part(bench)
