"""Anderson acceleration (type II) of a fixed-point iteration z ← z + f(z)."""

import numpy as np
from scipy.linalg import lapack

from structgm_backends.arrays import Array

_RIDGE = 1e-10


class Anderson:
    """Extrapolates from the last `memory` differences, with their Gram matrix kept up to date."""

    def __init__(self, size: int, memory: int) -> None:
        self._images = np.empty((memory, size))
        self._residuals = np.empty((memory, size))
        self._gram = np.empty((memory, memory))
        self.reset()

    def reset(self) -> None:
        """Forget the past, as is needed when the map changes."""
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def extrapolate(self, image: Array, residual: Array) -> Array:
        """The next point, given z + f(z) and f(z). It is `image` itself when nothing is known."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(image, last[0], out=self._images[slot])
        np.subtract(residual, last[1], out=self._residuals[slot])
        residuals = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = residuals @ residuals[slot]
        gram = self._gram[:used, :used].copy()
        # The second part keeps the step short where the residual hardly changes.
        gram.flat[:: used + 1] += _RIDGE * (gram.trace() + residual @ residual)
        _, weights, failed = lapack.dposv(gram, residuals @ residual)
        return image if failed else image - weights @ self._images[:used]
