"""A sparse Cholesky factor, kept as dense blocks along a band.

After a bandwidth-reducing order, a lattice's matrix is block tridiagonal. Its factor then has the
same shape, and so does the part of the inverse that a gradient needs (Takahashi's recurrence).
All the work is in dense BLAS calls. Unconnected cells become blocks with nothing between them.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from structgm_backends.arrays import Array

# Below this size a block costs more in calls than in arithmetic.
_SMALLEST_BLOCK = 64


@dataclass(frozen=True)
class Band:
    """Node i is at `position[i]`, and block k spans the positions `edges[k]:edges[k + 1]`.

    Panel k holds block k's columns from its first row down to row `ends[k]`, which lies in the next
    block. The panels share one buffer, in which entry e of the pattern is at `slots[e]`.
    """

    position: Array
    edges: list[int]
    ends: list[int]
    offsets: list[int]
    slots: Array

    def panels(self, buffer: Array) -> list[Array]:
        """The buffer as one column-ordered matrix per block."""
        return [
            buffer[first:last].reshape((end - start, -1), order="F")
            for (first, last), start, end in zip(
                pairwise(self.offsets), self.edges[:-1], self.ends, strict=True
            )
        ]


@dataclass(frozen=True)
class Factor:
    """K = LL'. For each block, the inverse of L's triangle, and the part of L below it."""

    band: Band
    inverses: list[Array]
    below: list[Array]
    log_det: float


def analyse(size: int, rows: Array, columns: Array) -> Band:
    """Order the pattern given by one triangle, and cut it into blocks."""
    pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    position = np.argsort(reverse_cuthill_mckee(pattern + pattern.T, symmetric_mode=True)[::-1])
    first, second = np.sort([position[rows], position[columns]], axis=0)
    reach = np.arange(1, size + 1)
    np.maximum.at(reach, first, second + 1)
    reach = np.maximum.accumulate(reach)
    edges, ends = [0], [0]
    while edges[-1] < size:
        edges.append(int(min(size, max(ends[-1], edges[-1] + _SMALLEST_BLOCK))))
        ends.append(int(reach[edges[-1] - 1]))
    starts = np.array(edges[:-1])
    heights = ends[1:] - starts
    offsets = np.concatenate([[0], np.cumsum(heights * np.diff(edges))])
    block = np.searchsorted(edges, first, side="right") - 1
    slots = offsets[block] + (first - starts[block]) * heights[block] + second - starts[block]
    return Band(position, edges, ends[1:], offsets.tolist(), slots)


def factorise(band: Band, entries: Array) -> Factor | None:
    """Factor the matrix with these entries, or return None if it is not positive definite."""
    buffer = np.zeros(band.offsets[-1])
    buffer[band.slots] = entries
    inverses: list[Array] = []
    below: list[Array] = []
    log_det = 0.0
    for panel in band.panels(buffer):
        width = panel.shape[1]
        if below and (overlap := len(below[-1])):
            panel[:overlap, :overlap] -= blas.dsyrk(1.0, below[-1], lower=True)
        triangle, info = lapack.dpotrf(panel[:width], lower=True)
        if info:
            return None
        log_det += 2 * float(np.log(triangle.diagonal()).sum())
        inverses.append(lapack.dtrtri(triangle, lower=True, overwrite_c=True)[0])
        below.append(blas.dtrmm(1.0, inverses[-1], panel[width:], side=1, lower=True, trans_a=True))
    return Factor(band, inverses, below, log_det)


def inverse_entries(factor: Factor) -> Array:
    """The inverse matrix, at the entries of the pattern only."""
    buffer = np.empty(factor.band.offsets[-1])
    block = np.zeros((0, 0))
    blocks = zip(factor.band.panels(buffer), factor.inverses, factor.below, strict=True)
    for panel, inverse, below in reversed(list(blocks)):
        overlap, width = below.shape
        following, block = block[:overlap, :overlap], _times(inverse.T, inverse)
        if overlap:
            ratio = blas.dtrmm(1.0, inverse, below, side=1, lower=True)
            panel[width:] = -_times(following, ratio)
            block -= _times(ratio.T, panel[width:])
        panel[:width] = block.T
    return buffer[factor.band.slots]


def forward(factor: Factor, right: Array) -> Array:
    """Overwrite `right`, whose rows are in the band's order, with L⁻¹·right."""
    band = factor.band
    for k, (start, stop) in enumerate(pairwise(band.edges)):
        right[start:stop] = _times(factor.inverses[k], right[start:stop])
        right[stop : band.ends[k]] -= _times(factor.below[k], right[start:stop])
    return right


def backward(factor: Factor, right: Array) -> Array:
    """Overwrite `right`, whose rows are in the band's order, with L⁻ᵀ·right."""
    band = factor.band
    for k, (start, stop) in reversed(list(enumerate(pairwise(band.edges)))):
        right[start:stop] -= _times(factor.below[k].T, right[stop : band.ends[k]])
        right[start:stop] = _times(factor.inverses[k].T, right[start:stop])
    return right


def _times(left: Array, right: Array) -> Array:
    """The product, by SciPy's BLAS like the rest. Alternating with NumPy's is four times slower."""
    if not (left.size and right.size):
        return np.zeros((len(left), right.shape[1]))
    # BLAS reads a row-ordered matrix as its own transpose, with no copy.
    flip_left, flip_right = not left.flags.f_contiguous, not right.flags.f_contiguous
    first, second = left.T if flip_left else left, right.T if flip_right else right
    return blas.dgemm(1.0, first, second, trans_a=flip_left, trans_b=flip_right)
