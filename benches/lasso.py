"""The Lasso and the weighted elastic net, beside other solvers at an equal duality gap.

The parts are `single`, `path`, `elastic` and `validation`. The first three have a case for each
design, with a name such as `path-sparse`.
"""

import statistics
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sparse
import signals
from harness import Bench, Report, in_turns, measure, row, table
from lasso_peers import Method, Peer, Task, attempt, peers
from signals import Problem
from sklearn.datasets import load_digits
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import PolynomialFeatures, scale

GAP = 1e-6
# The values of λ, over the least that gives x = 0.
SINGLE_SHARE = np.array([0.05])
PATH_SHARES = np.geomspace(1, 0.01, 100)
L1_RATIO = 0.5
# A peer's tolerance is not tightened further once it takes this many times our time, and a second.
PATIENCE = 8
# A peer's run of more than this many seconds is not repeated.
LONG = 1
# The search for a peer's tolerance takes at most this many steps.
MOST_STEPS = 8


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


def lasso_task(problem: Problem, shares: Any) -> Task:
    a = problem.a.tocsc() if sparse.issparse(problem.a) else np.asfortranarray(problem.a)
    return Task(a, problem.b, shares * np.abs(a.T @ problem.b).max())


def elastic_task(problem: Problem) -> Task:
    """The row weights vary by a factor of ten. b has a weighted mean square of 1, for glmnet."""
    weights = np.random.default_rng(4).uniform(0.2, 2, problem.b.size)
    weights /= weights.mean()
    b = problem.b / np.sqrt(np.mean(weights * problem.b**2))
    task = lasso_task(replace(problem, b=weights * b), PATH_SHARES)
    return replace(task, b=b, row_weights=weights, l1_ratio=L1_RATIO)


def our_command(bench: Bench, task: Task) -> list[str]:
    """Saves the task, and returns the command that solves it."""
    file = bench.data / "lasso.h5"
    Problem(task.a, task.b).save(file)
    program, *flags = bench.command(file, "--algorithm auto")
    if task.lambdas.size == 1:
        return [program, "--lambda", repr(task.lambdas.item()), *flags]
    if task.row_weights is not None:
        with h5py.File(file, "a") as opened:
            opened["s"] = task.row_weights
        flags += ["--row-weights", f"{file}:s", "--l1-ratio", str(task.l1_ratio)]
    return [program, "path", *flags]


def meets_gap(report: Report) -> bool:
    return bool(report["gap"] <= GAP)


def loosest_tol(peer: Peer, task: Task, time_limit: float) -> tuple[float, Report]:
    """The loosest tolerance that meets the gap, or the first that is too slow, with its run."""
    run = partial(attempt, peer.methods[0], task)
    tol = peer.first_tol
    report = run(tol)
    if meets_gap(report):
        for _ in range(MOST_STEPS):
            looser = run(tol * peer.tol_ratio)
            if not meets_gap(looser):
                break
            tol *= peer.tol_ratio
            report = looser
        return tol, report
    for _ in range(MOST_STEPS):
        if meets_gap(report) or report["solve_seconds"] > time_limit:
            break
        tol /= peer.tol_ratio
        report = run(tol)
    return tol, report


def at_its_best(peer: Peer, task: Task, time_limit: float) -> tuple[Callable[[], Report], Report]:
    """A function that runs a peer with its fastest settings, and the report of one such run."""
    # This compiles skglm.
    peer.methods[0](replace(task, a=task.a[:, :50], lambdas=task.lambdas[:1] / 10), 1e-2)
    tol, first = loosest_tol(peer, task, time_limit)
    reports: dict[Method, Report] = {peer.methods[0]: first}
    for method in peer.methods[1:]:
        reports[method] = attempt(method, task, tol)
    eligible = [method for method in reports if meets_gap(reports[method])] or list(reports)
    best = min(eligible, key=lambda method: reports[method]["solve_seconds"])
    return partial(attempt, best, task, tol), reports[best]


def race(bench: Bench, name: str, task: Task) -> float | None:
    """Prints a row, and returns our speed over that of the fastest peer, if that is known."""
    command = our_command(bench, task)
    first = measure(command)
    assert first["status"] == "optimal", first
    if task.lambdas.size > 1:
        assert np.allclose([point["lambda"] for point in first["results"]], task.lambdas)
    runs: dict[str, Callable[[], Report]] = {"auto": partial(measure, command)}
    time_limit = PATIENCE * first["solve_seconds"] + 1
    for peer in peers(task):
        run, report = at_its_best(peer, task, time_limit)
        runs[peer.name] = run if report["solve_seconds"] <= LONG else partial(dict, report)
        if meets_gap(report):
            # A peer that is already slower than this cannot win with a tighter tolerance.
            time_limit = min(time_limit, max(report["solve_seconds"], LONG))

    ours, *theirs = in_turns(runs, bench.repeats).values()
    fastest = min(theirs, key=lambda report: report["solve_seconds"])
    speed = float(fastest["solve_seconds"] / ours["solve_seconds"])
    cells = ["over " * (not meets_gap(run)) + f"{run['solve_seconds']:.3g}" for run in theirs]
    nonzeros = ours.get("results", [ours])[-1]["nonzeros"]
    shown_speed = "over " * (not meets_gap(fastest)) + f"{speed:.1f}"
    row(name, nonzeros, ours["solve_seconds"], *cells, shown_speed)
    return speed if meets_gap(fastest) else None


def compare(bench: Bench, part: str, title: str, make_task: Callable[[Problem], Task]) -> None:
    speeds: list[float | None] = []
    for name, make_problem in DESIGNS.items():
        if not bench.wants(f"{part}-{name.split()[0]}"):
            continue
        task = make_task(make_problem())
        if not speeds:
            columns = [f"{peer.name} s" for peer in peers(task)]
            table(title, "design", "nonzeros", "auto s", *columns, "speed against the fastest")
        with warnings.catch_warnings(action="ignore"):
            speeds.append(race(bench, name, task))
    if known := [speed for speed in speeds if speed is not None]:
        mean = statistics.geometric_mean(known)
        print(f'\nThe geometric mean of the {len(known)} speeds without "over" is {mean:.1f}.')


def validation(bench: Bench) -> None:
    """Row i is in fold i mod 5 for both."""
    if not bench.wants("validation"):
        return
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
    compare(bench, "single", "One λ", partial(lasso_task, shares=SINGLE_SHARE))
    compare(bench, "path", "A path of 100", partial(lasso_task, shares=PATH_SHARES))
    compare(bench, "elastic", "A path of 100 for the elastic net, with row weights", elastic_task)
    validation(bench)
