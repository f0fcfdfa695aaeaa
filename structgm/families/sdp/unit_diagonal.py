"""The bound of: minimise tr(CX) over X ⪰ 0 with a unit diagonal, for C with a zero diagonal.

For any y with C - diag(y) ⪰ 0 the optimum is at least Σy. Diagonal dominance shows that for a
poor y at no cost, and a Cholesky factorisation shows it for a good one.
"""

import numpy as np
from scipy import sparse

from structgm.families.sdp.cholesky import MOST_FLOPS, is_definite
from structgm_backends.arrays import Array

# A cautious speed for one core, the share of a time limit that one proof may take, and the work
# that is allowed however short the limit.
_FLOPS_PER_SECOND = 2e10
_SHARE_OF_TIME = 0.25
_FEWEST_FLOPS = 1e9


class Prover:
    """Decides whether C - diag(y) is definite. It remembers its last success, which is costly."""

    def __init__(self, C: sparse.csr_array, time_limit: float | None = None) -> None:
        self._C = C
        self.floor = -float(np.abs(C.data).sum())
        self._proved: Array | None = None
        self.declined = False
        self._most_flops = MOST_FLOPS
        if time_limit is not None:
            affordable = _FLOPS_PER_SECOND * _SHARE_OF_TIME * time_limit
            self._most_flops = min(max(affordable, _FEWEST_FLOPS), MOST_FLOPS)

    def __call__(self, y: Array) -> bool | None:
        """True if proved, False if not, and None if the factorisation would cost too much."""
        if self._proved is not None and np.array_equal(y, self._proved):
            return True
        if self.declined:
            return None
        verdict = is_definite(sparse.csr_array(self._C - sparse.diags_array(y)), self._most_flops)
        # The cost depends on the pattern alone, so another y would be declined too.
        self.declined = verdict is None
        if verdict:
            self._proved = y.copy()
        return verdict

    def bound(self, y: Array) -> float:
        """A valid lower bound from any y: Σy if that is proved, else that of diagonal dominance."""
        claimed = float(y.sum())
        return claimed if claimed > self.floor and self(y) else self.floor
