"""A convex problem that no family takes, and that runs on CVXPY."""

from collections.abc import Iterator

from structgm.errors import InputError
from structgm.families.model import ROUNDING, Model
from structgm.language.declaration import Declaration
from structgm.language.maths import Maths


class Generic(Model):
    """`obstacle` names the piece that kept it from a hand-written backend."""

    family = "convex"
    title = "a convex problem"

    def __init__(self, declaration: Declaration, obstacle: str) -> None:
        super().__init__(declaration)
        self.obstacle = obstacle
        for piece in declaration.pieces():
            if piece.curvature in ("nonconvex", "discrete"):
                raise InputError(
                    f"no backend takes {obstacle} in this problem, and CVXPY cannot take "
                    f"{piece.keyword}, which is not convex"
                )

    def allowed_violation(self, tol: float) -> float:
        # No projection onto arbitrary constraints is known, so a point cannot be made exact.
        return max(tol, ROUNDING)

    def duality(self) -> Iterator[str | Maths]:
        yield "CVXPY makes it a cone program, min cᵀx with b - Ax in a cone. The dual of that is:"
        yield Maths(
            "maximise -bᵀy  subject to  Aᵀy + c = 0, y in the dual cone",
            r"\max_y\ -b^\top y \quad\text{s.t.}\quad A^\top y + c = 0,\ y \in \mathcal{K}^*",
        )
        yield (
            "The bound is recomputed from the solver's y, less a charge for what is left of "
            "Aᵀy + c. It holds provided that no entry of the optimum is far larger than the "
            "answer's."
        )
