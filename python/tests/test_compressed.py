"""SciPy's compressed columns, which the library takes as they are."""

from typing import Any

import numpy as np
import pytest
import scipy.sparse
from support import planted

import dbp_mpi as dbp


@pytest.mark.parametrize("kind", [float, complex])
def test_any_csc_gives_the_bits_of_its_entries(kind: Any) -> None:
    dense, b, _ = planted(kind=kind)
    tidy = scipy.sparse.csc_matrix(dense)
    wide = tidy.copy()
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    # Each entry is stored as two halves, and the rows fall within each column.
    halves = np.repeat(dense[::-1].ravel("F") / 2, 2)
    rows = np.repeat(np.tile(np.arange(20)[::-1], 50), 2)
    untidy = scipy.sparse.csc_matrix((halves, rows, 40 * np.arange(51)), dense.shape)
    expected = dbp.solve(tidy.tocoo(), b).x
    for matrix in (tidy, wide, untidy):
        np.testing.assert_array_equal(dbp.solve(matrix, b).x, expected)
    assert untidy.nnz == 2000


@pytest.mark.parametrize(("width", "row"), [(np.int32, 20), (np.int32, -1), (np.int64, 2**32)])
def test_an_entry_outside_the_rows_is_refused(width: Any, row: int) -> None:
    dense, b, _ = planted()
    matrix = scipy.sparse.csc_matrix(dense)
    matrix.indices = matrix.indices.astype(width)
    matrix.indices[20] = row
    with pytest.raises(ValueError, match="an entry"):
        dbp.solve(matrix, b)
