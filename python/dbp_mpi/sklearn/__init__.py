"""Regressors for scikit-learn, with its meaning of `alpha`."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError("dbp_mpi.sklearn needs scikit-learn 1.6 or later") from error

from .._results import inherit_from_sklearn
from ._cross_validated import ElasticNetCV, LassoCV
from ._regressors import BasisPursuit, ElasticNet, GroupLasso, Lasso, MultiTaskLasso

inherit_from_sklearn()

__all__ = [
    "BasisPursuit",
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "MultiTaskLasso",
]
