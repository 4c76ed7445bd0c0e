"""The folds of a cross-validation, from scikit-learn's `cv`."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from .._arrays import Array
from .._masks import refuse_masked
from ._samples import Samples


class Fold(NamedTuple):
    """The indices of the rows to fit, and of the rows on which that fit is scored."""

    kept: Array
    held: Array


def split(cv: Any, samples: Samples, groups: Any) -> list[Fold]:
    """The folds that `cv` makes. A splitter of the caller's own need not take `groups`."""
    refuse_masked("groups", groups)
    by_group = {} if groups is None else {"groups": groups}
    rows = np.arange(len(samples.y))
    folds = []
    for kept, held in check_cv(cv).split(samples.X, samples.y, **by_group):
        refuse_masked("cv", (kept, held))
        try:
            # Indexing turns a boolean mask or a negative index into plain indices.
            fold = Fold(rows[kept], rows[held])
        except IndexError as error:
            raise ValueError(f"cv does not choose among the {len(rows)} rows: {error}") from None
        for part in fold:
            if part.size == 0:
                raise ValueError("cv has a fold with no rows to fit, or none to score")
            if samples.weights is not None and not samples.weights[part].any():
                raise ValueError("sample_weight is zero for all rows that a fold fits or scores")
        folds.append(fold)
    if not folds:
        raise ValueError("cv has no folds")
    return folds


def fold_labels(folds: list[Fold], rows: int) -> Array | None:
    """The fold that holds out each row, if there is just one and all the others fit that row."""
    if sum(len(fold.held) for fold in folds) != rows:
        return None
    labels = np.full(rows, -1)
    for label, fold in enumerate(folds):
        uses = np.bincount(np.concatenate(fold), minlength=rows)
        if np.any(uses != 1):
            return None
        labels[fold.held] = label
    return labels if labels.min() >= 0 else None
