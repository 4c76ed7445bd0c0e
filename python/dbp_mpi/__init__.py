"""Basis Pursuit and the Lasso, with a proof of optimality for every answer.

>>> import dbp_mpi as dbp
>>> result = dbp.solve([[1, 1, 0], [0, 1, 1]], [2, 2])
>>> result.status, result.x.round(6).tolist()
('optimal', [0.0, 2.0, 0.0])

`solve` takes one problem, `path` follows the Lasso over a run of λ, and `operator` makes an A of
transforms. `dbp_mpi.spgl1` and `dbp_mpi.sklearn` have the interfaces of those packages.
"""

import atexit

from . import _native
from ._native import VERSION
from ._operators import Operator, operator
from ._results import ConvergenceWarning, Path, Progress, Result, Summary
from ._solving import path, solve

atexit.register(_native.end_other_solves)

__version__ = VERSION
__all__ = [
    "ConvergenceWarning",
    "Operator",
    "Path",
    "Progress",
    "Result",
    "Summary",
    "operator",
    "path",
    "solve",
]
