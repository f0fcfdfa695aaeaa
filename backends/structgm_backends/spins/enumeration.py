"""The exact minimum of s'Cs, by scoring every assignment with one matrix product."""

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array


def minimiser(C: sparse.csr_array) -> Array:
    """A best assignment. Time and memory double with each spin."""
    dense, half = C.toarray(), C.shape[0] // 2
    left, right = assignments(half), assignments(C.shape[0] - half)
    # s and -s score alike, so the last spin can be +1.
    right = right[len(right) // 2 :]
    values = 2 * left @ dense[:half, half:] @ right.T
    values += np.sum(left @ dense[:half, :half] * left, axis=1)[:, None]
    values += np.sum(right @ dense[half:, half:] * right, axis=1)
    row, column = np.unravel_index(values.argmin(), values.shape)
    return np.concatenate([left[row], right[column]])


def assignments(count: int) -> Array:
    """Every assignment of `count` spins, one to a row. The last spin changes most slowly."""
    return 2.0 * (np.arange(2**count)[:, None] >> np.arange(count) & 1) - 1.0
