"""Other solvers of the Lasso and the elastic net, behind one interface."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import adelie
import celer
import numpy as np
import scipy.sparse as sparse
import skglm
from harness import CORES, HERE, Report
from sklearn.linear_model import enet_path

# Beyond this many columns, forming all their inner products costs more than a whole path.
MOST_GRAM_COLUMNS = 3000


@dataclass(frozen=True)
class Task:
    """Minimise ½Σ sᵢ(Ax − b)ᵢ² + λ‖x‖₁ + (η/2)‖x‖₂² for each λ, with η = λ(1 − l1_ratio)/l1_ratio.

    The row weights s have a mean of 1, and are all 1 if there are none.
    """

    a: Any
    b: Any
    lambdas: Any
    row_weights: Any = None
    l1_ratio: float = 1

    @property
    def alphas(self) -> Any:
        """The values of λ in the units of scikit-learn, which all the peers use."""
        return self.lambdas / (self.l1_ratio * self.b.size)

    def weighted(self) -> tuple[Any, Any]:
        """A and b, with each row multiplied by the root of its weight."""
        if self.row_weights is None:
            return self.a, self.b
        roots = np.sqrt(self.row_weights)
        if sparse.issparse(self.a):
            return sparse.csc_matrix(sparse.diags(roots) @ self.a), roots * self.b
        return roots[:, None] * self.a, roots * self.b

    def worst_gap(self, x: Any, own_gaps: Any) -> float:
        """The largest relative gap of any column of x, by its residual or by the peer's proof."""
        a, b = self.weighted()
        ridges = self.lambdas * (1 - self.l1_ratio) / self.l1_ratio
        r = b[:, None] - a @ x
        penalties = self.lambdas * np.abs(x).sum(axis=0) + ridges / 2 * (x**2).sum(axis=0)
        objectives = (r**2).sum(axis=0) / 2 + penalties
        correlations = np.abs(a.T @ r)
        if self.l1_ratio < 1:
            excesses = np.maximum(correlations - self.lambdas, 0)
            conjugates = (excesses**2).sum(axis=0) / (2 * ridges)
        else:
            r /= np.maximum(correlations.max(axis=0) / self.lambdas, 1)
            conjugates = 0
        bounds = b @ r - (r**2).sum(axis=0) / 2 - conjugates
        return float((np.minimum(objectives - bounds, own_gaps) / objectives).max())


class Found(NamedTuple):
    """A column of x for each λ, with the peer's own duality gaps and time if it reports them."""

    x: Any
    gaps: Any = np.inf
    seconds: float | None = None


Method = Callable[[Task, float], Found]


def attempt(method: Method, task: Task, tol: float) -> Report:
    start = time.perf_counter()
    found = method(task, tol)
    seconds = time.perf_counter() - start if found.seconds is None else found.seconds
    return {"solve_seconds": seconds, "gap": task.worst_gap(found.x, found.gaps)}


def by_celer(task: Task, tol: float) -> Found:
    _, x, gaps = celer.celer_path(*task.weighted(), "lasso", alphas=task.alphas, tol=tol, prune=1)
    return Found(x, gaps * task.b.size)


def by_skglm(task: Task, tol: float) -> Found:
    options = {"tol": tol * task.alphas[-1], "fit_intercept": False, "max_iter": 200}
    is_lasso = task.l1_ratio == 1
    model = skglm.Lasso if is_lasso else partial(skglm.ElasticNet, l1_ratio=task.l1_ratio)
    return Found(model(**options).path(*task.weighted(), alphas=task.alphas)[1])


def by_sklearn(precompute: bool, task: Task, tol: float) -> Found:
    options = {"l1_ratio": task.l1_ratio, "alphas": task.alphas, "max_iter": 10**6}
    _, x, gaps = enet_path(*task.weighted(), tol=tol, precompute=precompute, **options)
    return Found(x, gaps * task.b.size)


def by_adelie(threads: int, task: Task, tol: float) -> Found:
    options = {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 10**7}
    kind = adelie.matrix.sparse if sparse.issparse(task.a) else adelie.matrix.dense
    shares = None if task.row_weights is None else task.row_weights / task.b.size
    state = adelie.grpnet(
        kind(task.a, n_threads=threads),
        adelie.glm.gaussian(task.b, weights=shares),
        alpha=task.l1_ratio,
        lmda_path=task.alphas,
        tol=tol,
        n_threads=threads,
        **options,
    )
    return Found(state.betas.T.toarray())


def by_glmnet(updates: str, task: Task, tol: float) -> Found:
    """Runs R's package. Its ridge is the task's only if b has a weighted mean square of 1."""
    arrays = {"b": task.b, "weights": task.row_weights, "alphas": task.alphas}
    if sparse.issparse(task.a):
        arrays |= {"a": task.a.data, "indices": task.a.indices, "indptr": task.a.indptr}
    else:
        arrays["a"] = task.a.ravel("F")
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            array.astype(np.int32 if array.dtype.kind == "i" else float).tofile(Path(folder, name))
        arguments = [HERE / "glmnet.R", folder, *task.a.shape, task.l1_ratio, tol, updates]
        seconds = float(subprocess.check_output(["Rscript", *map(str, arguments)]))
        x = np.fromfile(Path(folder, "x")).reshape(task.lambdas.size, -1).T
    return Found(x, seconds=seconds)


@dataclass(frozen=True)
class Peer:
    """A solver, with the settings to try, and where the search for its tolerance begins."""

    name: str
    methods: list[Method]
    first_tol: float
    # The ratio of one tolerance in that search to the next.
    tol_ratio: float = 10**0.5


def adelie_peer(first_tol: float) -> Peer:
    methods: list[Method] = [partial(by_adelie, threads) for threads in sorted({1, CORES})]
    return Peer("adelie", methods, first_tol, tol_ratio=10)


def peers(task: Task) -> list[Peer]:
    """The peers for a task. Those that are usually fastest come first."""
    if task.l1_ratio == 1:
        return [
            adelie_peer(1e-15),
            Peer("celer", [by_celer], 1e-7),
            Peer("skglm", [by_skglm], 1e-6),
        ]
    glmnet: list[Method] = [partial(by_glmnet, "naive")]
    sklearn: list[Method] = [partial(by_sklearn, False)]
    if task.a.shape[1] <= MOST_GRAM_COLUMNS:
        glmnet.insert(0, partial(by_glmnet, "covariance"))
        sklearn.insert(0, partial(by_sklearn, True))
    return [
        Peer("glmnet", glmnet, 1e-10, tol_ratio=10),
        adelie_peer(1e-10),
        Peer("skglm", [by_skglm], 3e-3),
        Peer("scikit-learn", sklearn, 3e-5),
    ]
