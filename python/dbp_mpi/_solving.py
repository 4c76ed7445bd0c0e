"""`solve` and `path`: their arguments, checked and converted, and their results."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, CompressedColumns, Sparse, count, flat, labels, number, numbers
from ._foreign import Foreign
from ._masks import refuse_masked
from ._operators import Operator, analysis_matrix, coefficients
from ._ranks import Ranks
from ._results import Path, Printer, Progress, Result, Summary, warn, warn_unless_proved

if TYPE_CHECKING:
    from typing_extensions import Unpack

Callback = Callable[[Progress], object]

MOST_EAGER_Y = 2**18
"""The y of a path is made at once unless it has more entries than this."""


class Settings(TypedDict, total=False):
    max_steps: int | None
    time_limit: float | None
    threads: int | None
    rho: float | Literal["auto"]
    delta: float | Literal["auto"]
    finish: Literal["on", "off", "private"]
    local_solver: Literal["auto", "newton", "bb"]
    stop_at_error: float | None
    stop_at_change: float | None


def solve(
    A: Any,
    b: ArrayLike,
    sigma: float | None = None,
    lam: float | None = None,
    tau: float | None = None,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    joint: bool = False,
    nonnegative: bool = False,
    intercept: bool = False,
    start: Result | ArrayLike | None = None,
    tol: float | None = None,
    algorithm: str = "auto",
    graph: Any = None,
    partition: Literal["row", "column"] = "row",
    comm: Any = None,
    callback: Callback | None = None,
    *,
    ridge: float | None = None,
    row_weights: ArrayLike | None = None,
    analysis: Any = None,
    tv: int | Sequence[int] | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    real: bool = False,
    standardize: bool = False,
    x_ref: ArrayLike | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    resume: bool = False,
    verbose: bool = False,
    **settings: Unpack[Settings],
) -> Result:
    """Minimises Ω(x) = Σ wᵢ|xᵢ| subject to Ax = b, or one of its relatives.

    Parameters
    ----------
    A : (m, n)
        An array, a SciPy sparse matrix, an `operator`, a SigPy `Linop`, or anything with `matvec`
        and `rmatvec`. It is never changed, and a contiguous float64 array is not copied.
    b : (m) or (m, k)
        Each column is solved apart, unless `joint`. Beside an operator it may be a picture.
    sigma
        Require only ‖Ax − b‖₂ ≤ σ.
    lam
        Instead minimise ½‖Ax − b‖₂² + λΩ(x).
    tau
        Instead minimise ‖Ax − b‖₂ subject to Ω(x) ≤ τ.
    ridge
        With `lam`, add (ridge/2)‖x‖₂², which makes an elastic net. The intercept has no ridge.
    weights
        One for each column, or for each group in order of label. 0 leaves a variable free, and
        infinity holds it at zero.
    row_weights
        A weight sᵢ for each row, as if row i of A, of b and of the intercept's column were
        multiplied by √sᵢ. y is that problem's. 0 leaves a row out.
    groups
        A whole number for each column. Then Ω(x) = Σ w_g‖x_g‖₂.
    analysis : (p, n)
        A matrix D, which makes the penalty Ω(Dx): anything that A may be. The weights and the
        groups then belong to the rows of D. A D that is known only by its products needs a `shape`
        or an `ishape`, and is first turned into a sparse matrix.
    tv
        The shape of x, in C order, which makes the penalty its isotropic total variation. There
        is then a weight for each entry of x, and the weights may have this shape.
    lower, upper
        Bounds on x, which make it real: one number, or one for each entry. They may be infinite.
        Neither they, `analysis` nor `tv` can go with `joint`, `intercept` or `standardize`.
    joint
        The columns of b are one problem, in which each row of x is a group.
    nonnegative, real
        Require x ≥ 0; or keep x real although A or b is complex.
    intercept
        Add a free constant to Ax.
    standardize
        Multiply each column's weight by its standard deviation.
    start
        An earlier result, or an x alone.
    tol
        The largest relative violation and duality gap that count as optimal. By default it is
        1e-6, or 1e-4 with `analysis` or `tv`.
    algorithm
        ``auto``, ``working-set`` or ``first-order``; or, along the edges of `graph`, ``d-admm``,
        ``d-lasso``, ``subgradient``, ``mm-ngs``, ``mm-dqa`` or ``double-nesterov``.
    graph
        A networkx graph, an array with a row for each edge, or a model such as ``"ring:8"``.
    partition, comm
        With an mpi4py `comm`, each rank passes its own rows or columns of A, and what goes with
        them. By rows every rank gets all of x; by columns, its own part. With `analysis`, `tv` or
        bounds, every rank passes all of those, and all the weights and groups.
    callback
        Gets a `Progress` whenever the run measures it. If it returns True, the solve stops.
    x_ref
        A known answer, which is only measured against.
    checkpoint
        A file in which to save the run: from time to time, and when a limit, the callback or
        Ctrl-C ends it. The format is that of the command's ``--checkpoint``.
    checkpoint_every
        The seconds between checkpoints, which are 600 by default.
    resume
        Continue from `checkpoint` if that file exists.
    verbose
        Print progress.
    **settings
        `max_steps`, `time_limit` (seconds), `threads`, `rho`, `delta`, `finish`, `local_solver`,
        `stop_at_error` and `stop_at_change`, as the command's flags.

    Raises
    ------
    ValueError
        For bad input, or a problem that would not fit in memory, on every rank.

    Warns
    -----
    ConvergenceWarning
        If the result has no proof. Its x is then the best that was found.
    UserWarning
        For each of the result's `warnings`, such as a setting that the method does not use.
    """
    with Ranks(comm) as ranks:
        problem = Problem(A, b, weights, groups, x_ref, analysis, tv)
        problem.set_vectors(row_weights=row_weights, lower=lower, upper=upper)
        problem.set_fit(sigma=sigma, lam=lam, tau=tau)
        problem.set_numbers(ridge=ridge)
        problem.set_form(joint, nonnegative, intercept, real, standardize)
        problem.set_start(start, comm is not None and partition == "column")
        tol = problem.default_tol if tol is None else tol
        given = {"tol": tol, "algorithm": algorithm, **settings}
        how = options(ranks, given, graph, partition, callback, verbose)
        how |= checkpoint_options(checkpoint, checkpoint_every, resume)
        fields = _native.solve(problem.fields, how)
    for name, array in problem.unpack(fields, ()).items():
        fields[name] = array[()]
    fields["z"] = problem.unpack_z(fields["z"], ())
    fields["results"] = [Summary(**summary) for summary in fields.get("results", ())]
    fields["history"] = [Progress(**progress) for progress in fields["history"]]
    result = Result(**fields)
    conclude(result, verbose and ranks.is_first)
    return result


def path(
    A: Any,
    b: ArrayLike,
    lambdas: int | ArrayLike = 100,
    lambda_min_ratio: float = 0.01,
    folds: int | ArrayLike | None = None,
    *,
    l1_ratio: float | None = None,
    weights: ArrayLike | None = None,
    row_weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    analysis: Any = None,
    tv: int | Sequence[int] | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    joint: bool = False,
    nonnegative: bool = False,
    intercept: bool = False,
    real: bool = False,
    standardize: bool = False,
    tol: float | None = None,
    algorithm: str = "auto",
    graph: Any = None,
    partition: Literal["row", "column"] = "row",
    comm: Any = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    resume: bool = False,
    verbose: bool = False,
    **settings: Unpack[Settings],
) -> Path:
    """Minimises ½‖Ax − b‖₂² + λΩ(x) for a falling run of λ, each from the one before.

    Parameters
    ----------
    lambdas
        How many values fall geometrically from the least λ that gives x = 0; or the values
        themselves, which are taken from the largest. With `analysis`, `tv` or bounds they fall from
        an upper bound on the least λ that gives Dx = 0.
    lambda_min_ratio
        The ratio of the smallest λ to the largest, if the values are not given.
    folds
        Cross-validate: a number K, to put row i in fold i mod K, or a label for each row. A fold's
        λ is scaled by its share of the rows, as in scikit-learn.
    l1_ratio
        An R above 0 and at most 1, which gives each λ the ridge λ(1 − R)/R.
    callback
        Is called after each solve, those of the folds included.

    The rest are as for `solve`.

    On one rank, a large y is made only when it is first read. Until then the result refers to A
    and b, which must not be changed.
    """
    with Ranks(comm) as ranks:
        problem = Problem(A, b, weights, groups, None, analysis, tv)
        problem.set_vectors(row_weights=row_weights, lower=lower, upper=upper)
        problem.set_numbers(l1_ratio=l1_ratio)
        problem.set_form(joint, nonnegative, intercept, real, standardize)
        tol = problem.default_tol if tol is None else tol
        given = {"tol": tol, "algorithm": algorithm, **settings}
        how = options(ranks, given, graph, partition, callback, verbose)
        how |= checkpoint_options(checkpoint, checkpoint_every, resume)
        ratio = number("lambda_min_ratio", lambda_min_ratio)
        run = lambda_run(lambdas)
        y_entries = problem.m * problem.k * (run if isinstance(run, int) else len(run))
        # Ranks would have to make y together, and the caller may read it on only one.
        defers_y = y_entries > MOST_EAGER_Y and (comm is None or comm.Get_size() == 1)
        fields = _native.path(problem.fields, how, run, ratio, fold_plan(folds), defers_y)
    points = fields["results"]
    axis = (len(points),)
    y = fields.pop("y")
    fields["x"] = problem.dense_path(*fields["x"])
    fields |= problem.unpack(fields, axis)
    fields["z"] = problem.unpack_z(fields["z"], axis)
    fields["lambdas"] = np.array([point.pop("lambda") for point in points])
    fields["results"] = [Summary(**point) for point in points]
    found = Path(**fields)
    if defers_y:
        alone = options(Ranks(None), given, graph, partition, None, False)
        alone |= checkpoint_options(None, None, False)
        found._make_y = lambda: problem.unpack({"y": y.y(problem.fields, alone)}, axis)["y"]
    else:
        found.y = problem.unpack({"y": y}, axis)["y"]
    conclude(found, verbose and ranks.is_first)
    return found


def lambda_run(lambdas: Any) -> int | list[float]:
    """Returns a count of values of λ, or the values themselves from the largest."""
    values = numbers("lambdas", lambdas)
    if values.ndim == 0:
        return count("lambdas", lambdas)
    return sorted(flat("lambdas", values, float).tolist(), reverse=True)


def fold_plan(folds: Any) -> int | list[int] | None:
    """Returns a count of folds, or a label for each row."""
    if folds is None:
        return None
    refuse_masked("folds", folds)
    if np.ndim(folds) == 0:
        return count("folds", folds)
    return list(labels("folds", folds).ravel().tolist())


def picture_shape(tv: Any) -> tuple[int, ...]:
    """Returns the shape that `tv` names. The library checks it against A."""
    sizes = labels("tv", tv)
    if np.asarray(tv).dtype.kind == "b" or sizes.ndim > 1 or not sizes.size or sizes.min() < 1:
        raise ValueError(f"tv must be the shape of x, such as (256, 256), but is {tv!r}")
    return tuple(sizes.ravel().tolist())


class Problem:
    """The `fields` that the compiled layer takes, and the shapes that results get back."""

    def __init__(
        self,
        A: Any,
        b: Any,
        weights: Any,
        groups: Any,
        x_ref: Any,
        analysis: Any = None,
        tv: Any = None,
    ) -> None:
        if analysis is not None and tv is not None:
            raise ValueError("analysis and tv are different penalties; give only one")
        self.tv = None if tv is None else picture_shape(tv)
        b = numbers("b", b)
        a = coefficients(A, b)
        self.m, self.n = map(int, a.shape)
        data_type = np.result_type(a.dtype, b.dtype)
        self.d = None
        self.needs_real_x = False
        if analysis is not None:
            self.d, self.needs_real_x = analysis_matrix(analysis, data_type)
        self.has_complex_d = self.d is not None and self.d.dtype.kind == "c"
        self.takes_pictures = not isinstance(a, np.ndarray | Sparse | CompressedColumns)
        self.dtype = np.result_type(data_type, complex if self.has_complex_d else float)
        self.real_sides = real_sides(a, b)
        self.sides = b.shape[1:] if b.ndim == 2 and len(b) == self.m else ()
        self.k = self.sides[0] if self.sides else 1
        self.fields: dict[str, Any] = dict.fromkeys(("sigma", "lam", "tau", "weights", "groups"))
        self.fields |= {"a": a, "right_hand_sides": self.k, "start": [None] * 3}
        self.fields |= {"analysis": self.d, "tv": self.tv}
        self.fields |= dict.fromkeys(
            ("ridge", "l1_ratio", "row_weights", "lower", "upper", "start_z")
        )
        self.fields["is_complex"] = self.dtype.kind == "c"
        self.fields["b"] = self.vectors("b", b, self.m)
        self.fields["x_ref"] = None if x_ref is None else self.vectors("x_ref", x_ref, self.n)
        if weights is not None:
            weights = self.vector("weights", numbers("weights", weights))
            self.fields["weights"] = flat("weights", weights, float)
        if groups is not None:
            self.fields["groups"] = self.vector("groups", labels("groups", groups))

    def vector(self, name: str, array: Array) -> Array:
        """One vector, whose length the library checks."""
        if np.squeeze(array).ndim > 1:
            if self.tv is not None and name in ("weights", "lower", "upper"):
                if array.shape != self.tv:
                    raise ValueError(f"tv is {self.tv}, but {name} has the shape {array.shape}")
            elif not (
                self.takes_pictures or isinstance(self.d, Operator) or array.shape == self.tv
            ):
                raise ValueError(f"{name} must be a vector, but has the shape {array.shape}")
        return array.ravel()

    def vectors(self, name: str, given: Any, length: int) -> Array:
        """A vector of this length for each right-hand side."""
        array = numbers(name, given)
        if array.shape == (length, self.k):
            return flat(name, array, self.dtype)
        if array.size == length and self.k == 1:
            return flat(name, self.vector(name, array), self.dtype)
        raise ValueError(
            f"A is {self.m}×{self.n}, so {name} must have the shape {(length, *self.sides)}, "
            f"but has {array.shape}"
        )

    def set_fit(self, **fits: float | None) -> None:
        self.set_numbers(**fits)
        given = [name for name, value in fits.items() if value is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} pose different problems; give only one")

    def set_numbers(self, **values: float | None) -> None:
        """Sets those of these numbers that are given."""
        for name, given in values.items():
            if given is not None:
                self.fields[name] = number(name, given)

    def set_vectors(self, **vectors: Any) -> None:
        """Sets those of these real vectors that are given."""
        for name, given in vectors.items():
            if given is not None:
                self.fields[name] = flat(name, self.vector(name, numbers(name, given)), float)

    def set_form(self, *flags: bool) -> None:
        names = ("joint", "nonnegative", "intercept", "real", "standardize")
        for name, flag in zip(names, flags, strict=True):
            self.fields[name] = truth(name, flag)
        self.fields["real"] |= self.needs_real_x

    def set_start(self, start: Any, is_split: bool) -> None:
        """`is_split` says whether other ranks hold some of the columns of A."""
        if isinstance(start, Result):
            y_fits = start.y.shape == (self.m, *self.sides)
            self.fields["start"] = [
                self.vectors("the start's x", start.x, self.n),
                self.vectors("the start's y", start.y, self.m) if y_fits else None,
                flat("the start's intercept", numbers("intercept", start.intercept), self.dtype),
            ]
            if start.z is not None and self.fits_z(start.z, is_split):
                z = start.z.real if self.has_real_z else start.z
                self.fields["start_z"] = flat("the start's z", numbers("z", z), self.dtype)
        elif start is not None:
            self.fields["start"][0] = self.vectors("start", start, self.n)

    def fits_z(self, z: Array, is_split: bool) -> bool:
        """True if the z of an earlier result has the shape of this problem's."""
        if self.d is not None:
            rows = self.d.shape[0]
        elif self.tv is not None:
            rows = len(self.tv) * math.prod(self.tv)
        elif self.has_bounds and not is_split:
            rows = self.n
        else:
            # There is no z, or it has the length of all of x, which this rank does not know.
            return False
        return z.shape == (rows, *self.sides)

    @property
    def default_tol(self) -> float:
        return 1e-6 if self.d is None and self.tv is None else 1e-4

    @property
    def has_bounds(self) -> bool:
        return self.fields["lower"] is not None or self.fields["upper"] is not None

    @property
    def has_real_x(self) -> bool:
        return bool(self.fields["real"] or self.fields["nonnegative"] or self.has_bounds)

    @property
    def has_real_z(self) -> bool:
        return not self.has_complex_d and (self.has_real_x or self.dtype.kind != "c")

    def dense_path(self, starts: Array, rows: Array, values: Array) -> Array:
        """Returns the x of each point in turn, given them as the columns of a CSC matrix."""
        if self.has_real_x:
            values = values.real
        points = len(starts) - 1
        x = np.zeros((points, self.n * self.k), values.dtype)
        x[np.repeat(np.arange(points), np.diff(starts).astype(int)), rows] = values
        return x.ravel()

    def is_real(self, name: str, values: Array) -> bool:
        """True if the result of this name is returned as real numbers, even in a complex solve."""
        if name != "y" and self.has_real_x:
            return True
        # Another rank's block may be complex on the side where this rank's is real.
        return name in self.real_sides and not values.imag.any()

    def unpack(self, fields: dict[str, Any], points: tuple[int, ...]) -> dict[str, Array]:
        """Any x, y and intercept of the fields, in their shapes, with any axis of `points` last."""
        shapes = {"x": (self.n,), "y": (self.m,), "intercept": ()}
        arrays = {}
        for name in shapes.keys() & fields.keys():
            shape = (*shapes[name], *self.sides, *points)
            values = fields[name]
            if name == "intercept" and not self.fields["intercept"]:
                values = np.zeros(shape)
            elif self.is_real(name, values):
                values = np.ascontiguousarray(values.real)
            arrays[name] = values.reshape(shape, order="F")
        return arrays

    def unpack_z(self, values: Array, points: tuple[int, ...]) -> Array | None:
        """Returns z in its shape, or None if the problem has no z."""
        if self.d is None and self.tv is None and not (self.has_bounds or self.fields["ridge"]):
            return None
        if not self.has_complex_d and self.is_real("x", values):
            values = np.ascontiguousarray(values.real)
        return values.reshape((-1, *self.sides, *points), order="F")


def real_sides(a: Any, b: Array) -> set[str]:
    """Names the results that the caller's complex operator can take back only as real numbers."""
    names: set[str] = set()
    if isinstance(a, Foreign) and a.is_complex:
        if not a.has_complex_x:
            names.add("x")
        if not a.has_complex_y and np.isrealobj(b):
            names |= {"y", "intercept"}
    return names


def options(
    ranks: Ranks,
    given: dict[str, Any],
    graph: Any,
    partition: str,
    callback: Callback | None,
    verbose: bool,
) -> dict[str, Any]:
    """Returns how to solve, as the compiled layer takes it. `given` holds the settings."""
    if unknown := given.keys() - {"tol", "algorithm", *Settings.__annotations__}:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, but is {callback!r}")
    settings = {name: setting(name, value) for name, value in given.items() if value is not None}
    printer = Printer() if verbose and ranks.is_first else None

    def watch(fields: dict[str, Any]) -> bool:
        progress = Progress(**fields)
        if printer:
            printer(progress)
        answer = None if callback is None else callback(progress)
        return answer is True or answer is np.True_

    return {
        "threads": settings.pop("threads", None),
        "settings": {"algorithm": "auto"} | settings,
        "partition": str(partition),
        "graph": None if graph is None else network(graph),
        "callback": watch if printer or callback is not None else None,
        "comm": ranks.comm,
        "ready": ranks.ready,
    }


def checkpoint_options(file: Any, every: Any, resume: Any) -> dict[str, Any]:
    if file is not None and not isinstance(file, str | os.PathLike):
        raise ValueError(f"checkpoint must be the name of a file, but is {file!r}")
    return {
        "checkpoint": None if file is None else os.fsdecode(file),
        "checkpoint_every": None if every is None else number("checkpoint_every", every),
        "resume": truth("resume", resume),
    }


def truth(name: str, given: Any) -> bool:
    if not isinstance(given, int | np.bool_):
        raise ValueError(f"{name} must be True or False, but is {given!r}")
    return bool(given)


def setting(name: str, value: Any) -> str | int | float:
    """Converts a setting to its type. The library checks its range, or its spelling."""
    if name in ("algorithm", "finish", "local_solver"):
        return str(value)
    if name in ("rho", "delta") and isinstance(value, str) and value == "auto":
        return value
    return count(name, value) if name in ("max_steps", "threads") else number(name, value)


def network(graph: Any) -> str | tuple[int, list[list[int]]]:
    """A model's name, or the number of nodes and the edges."""
    if isinstance(graph, str):
        return graph
    if hasattr(graph, "nodes") and hasattr(graph, "edges"):
        nodes = list(graph.nodes)
        if all(isinstance(node, int | np.integer) for node in nodes):
            nodes.sort()
        place = {node: index for index, node in enumerate(nodes)}
        return len(nodes), [[place[u], place[v]] for u, v in graph.edges()]
    edges = labels("graph", graph)
    if edges.size and edges.shape[1:] != (2,):
        raise ValueError(f"graph must have a row for each edge, but has the shape {edges.shape}")
    distinct, places = np.unique(edges, return_inverse=True)
    return max(len(distinct), 1), places.reshape(-1, 2).tolist()


def conclude(found: Result | Path, verbose: bool) -> None:
    if verbose:
        print(found, flush=True)
    for message in found.warnings:
        warn(message, UserWarning)
    warn_unless_proved(found)
