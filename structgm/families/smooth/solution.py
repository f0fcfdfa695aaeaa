"""What a graph learnt from smooth signals offers."""

from typing import TYPE_CHECKING, Any

from structgm.families.graph import edge_count, edge_summary, edge_table, laplacian_of
from structgm.solution import Solution
from structgm_backends.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class SmoothSolution(Solution):
    """Edge weights W with their graph."""

    @property
    def edges(self) -> "pd.DataFrame":
        """Each edge, heaviest first: `source`, `target`, `weight`."""
        return edge_table(self._model.variable, weight=self._weights)

    @property
    def laplacian(self) -> Any:
        """The degrees on the diagonal, less W."""
        return self._model.variable.present(laplacian_of(self._weights))

    @property
    def _weights(self) -> Array:
        return self._values[self._model.variable]

    def _tables(self) -> dict[str, "pd.DataFrame"]:
        return {} if self._point is None else {"edges": self.edges} | super()._tables()

    def _details(self) -> dict[str, Any]:
        return {"variables": len(self._weights), "edges": edge_count(self._weights)}

    def _summary(self) -> str:
        return "" if self._point is None else edge_summary(self.edges, len(self._weights))
