"""Entropy-penalised SDP: minimise tr(CX) + λ S(X) over X = VV' with a unit diagonal.

This is EP-SDP of Krechetov's thesis, chapter 4. S is a function of the shares p = eig(X) / n,
which come from the small matrix V'V. Each sweep linearises S at V, adds the proximal term that
makes the linearisation an upper bound, and minimises over one row after another.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.driver import Step, Steps
from structgm_backends.gauss_seidel import mixing
from structgm_backends.spins.rounding import best_column, signs

# Some entropies have no finite slope at zero. While λ rises, it is held constant below this share.
_SMALL_SHARE = 1e-2
# The thesis's rank leads every start down much the same path. Narrower factors vary more.
_RANKS = (10, 3, 4, 6)
_OMEGA = 1.8
# The thesis's growth of λ. The first λ pulls on a row with this share of the force of C.
_GROWTH = 1.5
_FIRST_PULL = 0.02
_SWEEPS_PER_ROUND = 100
_MOST_ROUNDS = 200
_SETTLED = 1e-4
# The rank is one when all other directions together have less than this share.
_RANK_ONE = 1e-6
_RESTARTS = 12
# At one λ the objective is the declared one, so only what is below rounding may be let go.
_DEAD_SHARE = 1e-13
_SWEEPS_PER_STEP = 10
_MOST_SWEEPS = 50_000


@dataclass(frozen=True)
class Entropy:
    """An entropy by name. Of order one, all three are von Neumann's."""

    kind: str = "tsallis"
    order: float = 2.0

    def slopes(self, shares: Array) -> Array:
        """The derivative in each positive share, up to a constant that they all have."""
        if self.kind == "von_neumann" or self.order == 1:
            return -np.log(shares)
        top = shares.max()
        relative = self.order / (1 - self.order) * (shares / top) ** (self.order - 1)
        if self.kind == "tsallis":
            return relative * top ** (self.order - 1)
        return relative / (top * np.sum((shares / top) ** self.order))


def assignments(
    C: sparse.csr_array, entropy: Entropy, rng: np.random.Generator, restarts: int | None = None
) -> Steps:
    """Raise λ until the rank is one, from several starts. Yield the top direction's signs."""
    n = C.shape[0]
    unit = C / np.abs(C.data).max()
    graph = mixing.kernel_arrays(unit)
    force = math.sqrt(np.sum(unit.data**2) / n)
    for rank in islice(cycle(_RANKS), restarts or _RESTARTS):
        V = mixing.widened(rng.standard_normal((n, rank)), rng, noise=0.0)
        mixing.sweeps_over(*graph, V, np.zeros((0, 0)), _OMEGA, _SWEEPS_PER_ROUND // 10)
        weight = _FIRST_PULL * force * math.sqrt(n) / np.linalg.norm(_pull(V, entropy, 1.0))
        for _ in range(_MOST_ROUNDS):
            for _ in range(_SWEEPS_PER_ROUND):
                if mixing.sweeps_over(*graph, V, _pull(V, entropy, weight), _OMEGA, 1) < _SETTLED:
                    break
            squares, directions = np.linalg.eigh(V.T @ V)
            yield best_column(C, signs(V @ directions[:, -1:]))
            if squares[-1] >= (1 - _RANK_ONE) * n:
                break
            weight *= _GROWTH


def solve(
    C: sparse.csr_array,
    entropy: Entropy,
    weight: float,
    V: Array,
    score: Callable[[Array], Step],
) -> Steps:
    """Descend from V at one λ. `score` gives the objective, and says if V is stationary."""
    scale = np.abs(C.data).max(initial=0.0) or 1.0
    graph = mixing.kernel_arrays(C / scale)
    next_score = _SWEEPS_PER_STEP

    def current() -> Step:
        return score(V.copy())

    yield current
    for sweeps in range(1, _MOST_SWEEPS + 1):
        # A direction that has all but gone is dropped, since its slope may be infinite.
        squares, directions = np.linalg.eigh(V.T @ V)
        alive = squares > _DEAD_SHARE * len(V)
        V = mixing.unit_rows(V @ (directions * alive))
        slopes = entropy.slopes(squares[alive] / len(V))
        strengths = np.zeros(len(alive))
        strengths[alive] = weight / (scale * len(V)) * (slopes.max() - slopes)
        mixing.sweeps_over(*graph, V, V * strengths, _OMEGA, 1)
        if sweeps >= next_score:
            next_score = int(_GROWTH * sweeps)
            yield current()
        elif sweeps % _SWEEPS_PER_STEP == 0:
            yield current
    yield current()


def _pull(V: Array, entropy: Entropy, weight: float) -> Array:
    """Minus half the gradient of λS in V, plus the multiple of V that is the proximal term."""
    n = len(V)
    squares, directions = np.linalg.eigh(V.T @ V)
    slopes = entropy.slopes(np.maximum(squares / n, _SMALL_SHARE))
    return V @ (directions * (weight / n * (slopes.max() - slopes)) @ directions.T)
