"""A constraint matrix with the one factorisation that projecting onto Ax = b needs."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from structgm_backends.arrays import Array

# Makes AA', whose diagonal is at most about one, definite when rows repeat each other.
_RIDGE = 1e-12
# Dense arithmetic is faster above this share of non-zeros, and below these sizes.
_DENSE_SHARE = 0.2
_DENSE_ENTRIES = 20_000
_DENSE_ROWS = 200


class Constraints:
    """A and its transpose in their fastest form, and `solve`, which applies the inverse of AA'."""

    def __init__(self, A: sparse.csr_array) -> None:
        entries = math.prod(A.shape)
        dense = A.nnz > _DENSE_SHARE * entries or entries < _DENSE_ENTRIES
        self.A = A.toarray() if dense else A
        self.At = self.A.T if dense else A.T.tocsr()
        self.solve = _factorised(self.A @ self.At)


def _factorised(normal: Array | sparse.csr_array) -> Callable[[Array], Array]:
    rows = normal.shape[0]
    if rows == 0:
        return lambda r: r
    ridge = _RIDGE * max(1.0, normal.diagonal().max())
    if isinstance(normal, sparse.csr_array):
        if rows > _DENSE_ROWS and normal.nnz < _DENSE_SHARE * rows**2:
            ridged = sparse.csc_array(normal + ridge * sparse.eye_array(rows))
            options = {"SymmetricMode": True}
            return splu(ridged, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve
        normal = normal.toarray()
    factor, _ = lapack.dpotrf(normal + ridge * np.eye(rows))
    return lambda r: lapack.dpotrs(factor, r)[0]
