"""Anderson acceleration (type II) of a fixed-point iteration z ← z + f(z)."""

import math

import numpy as np
from scipy.linalg import lapack

from structgm_backends.arrays import Array

_RIDGE = 1e-10


class Anderson:
    """Extrapolates from the last `memory` differences, with their Gram matrix kept up to date.

    An extrapolation that multiplies the residual by more than `setback` is undone at the next call.
    """

    def __init__(self, size: int, memory: int, setback: float = math.inf) -> None:
        self._setback = setback
        self._images = np.empty((memory, size))
        self._residuals = np.empty((memory, size))
        self._gram = np.empty((memory, memory))
        self.reset()

    def reset(self) -> None:
        """Forget the past, as is needed when the map changes."""
        self._count, self._squared = 0, math.inf
        self._last: tuple[Array, Array] | None = None

    def extrapolate(self, image: Array, residual: Array) -> Array:
        """The next point, given z + f(z) and f(z). It is `image` itself when nothing is known."""
        residual = residual.ravel()
        last, self._last, squared = self._last, (image, residual), float(residual @ residual)
        before, self._squared = self._squared, squared
        if last is None:
            return image
        if self._count and squared > self._setback**2 * before:
            self.reset()
            return last[0]
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(image.ravel(), last[0].ravel(), out=self._images[slot])
        np.subtract(residual, last[1], out=self._residuals[slot])
        residuals = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = residuals @ residuals[slot]
        gram = self._gram[:used, :used].copy()
        # The second part keeps the step short where the residual hardly changes.
        gram.flat[:: used + 1] += _RIDGE * (gram.trace() + squared)
        _, weights, failed = lapack.dposv(gram, residuals @ residual)
        return image if failed else image - (weights @ self._images[:used]).reshape(image.shape)
