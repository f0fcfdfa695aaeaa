"""`K - L`, the precision that is left once hidden variables are marginalised out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from structgm.language.variable import Variable


@dataclass(frozen=True, eq=False, repr=False)
class Difference:
    """One whole variable less another. Only `gaussian` takes it."""

    left: "Variable"
    right: "Variable"

    def __repr__(self) -> str:
        return f"{self.left.name} - {self.right.name}"
