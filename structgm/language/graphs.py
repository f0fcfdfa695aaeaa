"""Arrays, tables, NetworkX graphs, dimod models and mappings become sparse matrices, by name."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from structgm.errors import InputError, warn
from structgm.language import inputs
from structgm.language.variable import Variable
from structgm_backends.arrays import Array

if TYPE_CHECKING:
    from scipy import sparse

# Mirrored weights may differ by this share, as after a product in single precision.
_ASYMMETRY_ALLOWED = 1e-5


def is_model(value: object) -> bool:
    """Whether this is a dimod model, asked without importing dimod."""
    dimod = sys.modules.get("dimod")
    return dimod is not None and isinstance(value, dimod.BinaryQuadraticModel)


def _is_networkx(value: object) -> bool:
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(value, networkx.Graph)


def nodes(graph: Any, what: str, field: Any = None) -> int | list[Hashable]:
    """The names that a graph gives its nodes, or else their number."""
    if _is_networkx(graph):
        return list(graph)
    if is_model(graph):
        return list(graph.variables)
    if isinstance(graph, Mapping):
        ends = [node for u, v, _ in _pairs(graph, what) for node in (u, v)]
        named = isinstance(field, Mapping) or inputs.is_pandas(field)
        names = list(dict.fromkeys([*(field.keys() if named else ()), *ends]))
        # A field given by position must meet numbered nodes in their own order.
        return sorted(names) if all(isinstance(name, int | np.integer) for name in names) else names
    if isinstance(graph, str | bytes) or hasattr(graph, "__fspath__"):
        raise InputError(f"{what} must be a graph or a matrix; to read a file, use read_problem")
    shape = graph.shape if hasattr(graph, "shape") else inputs.as_array(graph, what).shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{what} must be a square matrix, not of shape {shape}")
    return list(graph.columns) if inputs.is_pandas(graph) else int(shape[0])


def as_matrix(value: Any, variable: Variable, what: str) -> "sparse.csr_array":
    """A private square matrix in the variable's order. A graph gives its adjacency matrix."""
    from scipy import sparse

    if _is_networkx(value):
        inputs.positions(value, _names(variable), what)
        matrix = _from_edges(value.edges(data="weight", default=1), variable, what)
        if not value.is_directed():
            matrix = matrix + sparse.triu(matrix, 1).T + sparse.tril(matrix, -1).T
    elif isinstance(value, Mapping):
        matrix = _from_edges(_pairs(value, what), variable, what)
    elif inputs.is_sparse(value):
        inputs.require_shape(value, (variable.size,) * 2, what)
        if value.dtype.kind not in "biuf":
            raise InputError(f"{what} must hold real numbers, not {value.dtype}")
        matrix = value.astype(np.float64)
    else:
        matrix = inputs.as_array(value, what, variable.labels)
        inputs.require_shape(matrix, (variable.size,) * 2, what)
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries, at = matrix.tocoo(), np.isfinite(matrix.data).argmin()
        entry = inputs.entry_name((entries.row[at], entries.col[at]), variable.labels)
        raise InputError(f"{what} holds {entries.data[at]} at {entry}")
    return matrix


def as_edges(value: Any, variable: Variable, what: str) -> tuple["sparse.csr_array", Array]:
    """The weights of an undirected graph as an upper triangle, and its self-loops.

    A matrix is symmetric or triangular. Where edges are listed, those listed twice add up.
    """
    from scipy import sparse

    matrix = as_matrix(value, variable, what)
    upper = sparse.triu(matrix, 1, format="csr")
    lower = sparse.triu(matrix.T, 1, format="csr")
    listed = isinstance(value, Mapping) or (_is_networkx(value) and value.is_directed())
    if listed:
        rows, columns = upper.astype(bool).multiply(lower.astype(bool)).nonzero()
        if len(rows):
            edge = inputs.entry_name((rows[0], columns[0]), variable.labels)
            warn(f"{what} lists the edge {edge} both ways; such weights are added")
    if _is_networkx(value) and value.is_multigraph():
        repeated = [(u, v) for u, v in value.edges() if len(value[u][v]) > 1]
        if repeated:
            warn(f"{what} lists the edge {repeated[0]} twice; such weights are added")
    if listed or upper.nnz == 0 or lower.nnz == 0:
        return upper + lower, matrix.diagonal()
    difference = upper - lower
    if difference.nnz:
        # Where terms cancel, rounding is large beside the entry and small beside the matrix.
        noise = _ASYMMETRY_ALLOWED**2 * abs(upper).max()
        excess = (abs(difference) - _ASYMMETRY_ALLOWED * abs(upper)).tocoo()
        if excess.max() > noise:
            i, j = excess.row[excess.data.argmax()], excess.col[excess.data.argmax()]
            raise InputError(
                f"{what} must be symmetric or triangular, but "
                f"{inputs.entry_name((i, j), variable.labels)} is {matrix[i, j]:.8g} and "
                f"{inputs.entry_name((j, i), variable.labels)} is {matrix[j, i]:.8g}"
            )
    return upper - difference / 2, matrix.diagonal()


def as_field(value: Any, variable: Variable, what: str) -> Array:
    """One number per node, from a number, an array, a series, or a mapping that may skip nodes."""
    if isinstance(value, Mapping):
        return _from_edges(((u, u, h) for u, h in value.items()), variable, what).diagonal()
    field = inputs.as_array(value, what, variable.labels)
    if field.ndim:
        inputs.require_shape(field, variable.shape, what)
    return field + np.zeros(variable.size)


def from_model(
    model: Any, variable: Variable, what: str
) -> tuple["sparse.csr_array", Array, float]:
    """The products, linear part and offset of a dimod model's energy, in the variable's values."""
    from scipy import sparse

    inputs.positions(model.variables, _names(variable), what)
    # A model in single precision would round its coefficients when it changes type.
    model = sys.modules["dimod"].BinaryQuadraticModel(model, dtype=np.float64)
    model.change_vartype("BINARY" if variable.lowest == 0 else "SPIN")
    pairs = _from_edges(model.iter_quadratic(), variable, what)
    offset = inputs.as_number(model.offset, f"the offset of {what}")
    upper = sparse.triu(pairs + pairs.T, 1, format="csr")
    return upper, as_field(model.linear, variable, what), offset


def _names(variable: Variable) -> inputs.Labels:
    return variable.labels or tuple(range(variable.size))


def _pairs(mapping: Mapping[Any, Any], what: str) -> Iterable[tuple[Any, Any, Any]]:
    for key, weight in mapping.items():
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"the keys of {what} must be pairs of nodes, not {key!r}")
        yield key[0], key[1], weight


def _from_edges(
    edges: Iterable[tuple[Any, Any, Any]], variable: Variable, what: str
) -> "sparse.csr_array":
    from scipy import sparse

    position = {name: at for at, name in enumerate(_names(variable))}
    rows, columns, weights = [], [], []
    for u, v, weight in edges:
        if u not in position or v not in position:
            unknown = inputs.listed([v if u in position else u])
            raise InputError(f"{what} names {unknown}, which {variable.name} lacks")
        rows.append(position[u])
        columns.append(position[v])
        weights.append(inputs.as_number(weight, f"the weight of {(u, v)} in {what}"))
    return sparse.csr_array((weights, (rows, columns)), (variable.size,) * 2, dtype=np.float64)
