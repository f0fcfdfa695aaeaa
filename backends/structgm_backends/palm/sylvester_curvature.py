"""A model of the Sylvester Hessian H whose products need no pass over the samples.

H's diagonal blocks are exact: Ψ_k ↦ sym(S_k Ψ_k). If the samples' covariance were diagonal in the
eigenvectors of the Gram matrices S_k, as the model's own covariance is, two axes would interact
only through the diagonals of their factors in that basis. That interaction has low rank, and is
read off the variances of the rotated samples. Secant updates learn what remains.
"""

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.problems.tensor import modes
from structgm_backends.problems.tensor.sylvester import Sylvester

# Couplings are relative to the diagonal blocks. Weaker ones drown in sampling noise.
_WEAKEST_COUPLING = 0.03
_MOST_COUPLINGS = 16
# A coupling of -1 is a flat direction: a constant moving between two diagonals.
_FLATTEST_COUPLING = -0.999
_MOST_SECANTS = 20
# Curvature below this share of the largest is rounding.
_NEGLIGIBLE = 1e-12


class Curvature:
    """The diagonal blocks of H plus Σ_r strength_r · v_r v_rᵀ."""

    def __init__(self, problem: Sylvester, dtype: type) -> None:
        self._packing, self._grams = problem.packing, problem.grams
        self._vectors, self._strengths = _couplings(problem, dtype)
        self._couplings = len(self._strengths)

    def __call__(self, x: Array) -> Array:
        """The model's product with x."""
        blocks = zip(self._packing.unpack(x), self._grams, strict=True)
        product = self._packing.fold([factor @ gram for factor, gram in blocks])
        product += (self._strengths * (self._vectors @ x)) @ self._vectors
        return product

    def learn(self, step: Array, pull: Array) -> None:
        """The BFGS update, after which the model agrees with H·step = pull."""
        if len(self._strengths) >= self._couplings + 2 * _MOST_SECANTS:
            self._vectors = self._vectors[: self._couplings]
            self._strengths = self._strengths[: self._couplings]
        expected = self(step)
        true, modelled = step @ pull, step @ expected
        if min(true, modelled) > _NEGLIGIBLE * max(true, modelled):
            self._vectors = np.vstack([self._vectors, pull, expected])
            self._strengths = np.append(self._strengths, [1 / true, -1 / modelled])


def _couplings(problem: Sylvester, dtype: type) -> tuple[Array, Array]:
    packing = problem.packing
    if len(packing.shape) == 1:
        return np.empty((0, packing.size)), np.empty(0)
    spectra, bases = zip(*(np.linalg.eigh(gram) for gram in problem.grams), strict=True)
    form = modes.pair_marginals(_rotated_variances(problem, bases, dtype))
    spectrum, variances = np.concatenate(spectra), form.diagonal().copy()
    kept = (spectrum > _NEGLIGIBLE * spectrum.max()) & (variances > 0)
    scale = np.zeros(len(form))
    scale[kept] = variances[kept] ** -0.5
    np.fill_diagonal(form, 0)
    strengths, directions = np.linalg.eigh(form * np.outer(scale, scale))
    strongest = np.argsort(-np.abs(strengths))[:_MOST_COUPLINGS]
    strongest = strongest[np.abs(strengths[strongest]) > _WEAKEST_COUPLING]
    vectors = np.empty((len(strongest), packing.size))
    for vector, direction in zip(vectors, directions.T[strongest], strict=True):
        parts = packing.diagonals(direction * np.sqrt(spectrum * kept))
        vector[:] = packing.fold([(u * part) @ u.T for u, part in zip(bases, parts, strict=True)])
    return vectors, np.maximum(strengths[strongest], _FLATTEST_COUPLING)


def _rotated_variances(problem: Sylvester, bases: tuple[Array, ...], dtype: type) -> Array:
    rotations: list[Array] = [basis.T.astype(dtype, order="C") for basis in bases]
    variances = np.zeros(problem.packing.shape)
    for chunk in problem.chunks(dtype):
        for axis, rotation in enumerate(rotations):
            chunk = modes.multiply(chunk, rotation, axis)
        variances += np.einsum("n...,n...->...", chunk, chunk)
    return variances / problem.count
