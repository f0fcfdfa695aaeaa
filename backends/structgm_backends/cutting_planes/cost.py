"""The separable cost that the master problems minimise over a box."""

from dataclasses import dataclass

import numpy as np

from structgm_backends.arrays import Array


@dataclass(frozen=True)
class Cost:
    """Σ absolute·|x - centre| + square·(x - centre)², over lower ≤ x ≤ upper."""

    centre: Array
    absolute: Array
    square: Array
    lower: Array
    upper: Array

    def cheapest(self) -> Array:
        """The minimiser over the box alone."""
        return np.clip(self.centre, self.lower, self.upper)

    def value(self, x: Array) -> float:
        """The cost of a point of the box."""
        change = np.abs(x - self.centre)
        return float(change @ (self.absolute + self.square * change))

    def take(self, kept: Array) -> "Cost":
        """The cost of the flagged entries."""
        parts = self.centre, self.absolute, self.square, self.lower, self.upper
        return Cost(*(part[kept] for part in parts))

    def in_units(self, unit: float, price: float) -> "Cost":
        """The cost divided by `price`, as a function of x / `unit`."""
        absolute, square = self.absolute * unit / price, self.square * unit**2 / price
        return Cost(self.centre / unit, absolute, square, self.lower / unit, self.upper / unit)

    def largest_share(self, slope: Array) -> float:
        """The largest t ≤ 1 for which the cost plus t·slope·x is bounded below."""
        is_open = (self.square == 0) & np.isinf(np.where(slope > 0, self.lower, self.upper))
        steep = is_open & (np.abs(slope) > self.absolute)
        return float(np.min(self.absolute[steep] / np.abs(slope[steep]), initial=1.0))

    def tilted_minimum(self, slope: Array) -> float:
        """The least cost plus slope·x over the box, for a slope that leaves it bounded."""
        beyond = np.maximum(np.abs(slope) - self.absolute, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.where(beyond > 0, beyond / (2 * self.square), 0.0)
        x = np.clip(self.centre - np.copysign(distance, slope), self.lower, self.upper)
        # An entry runs off only where rounding tips a slope that its weight balances.
        x = np.where(np.isfinite(x), x, self.cheapest())
        return self.value(x) + float(slope @ x)
