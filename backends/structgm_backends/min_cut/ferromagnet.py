"""The ground state of a ferromagnet in a field, by a maximum flow with real capacities.

Minimise E(s) = -Σ_{i<j} J_ij s_i s_j - Σ h_i s_i over s in {-1, 1}ⁿ, for J ≥ 0, with some spins
fixed. A flow is an antisymmetric F with |F_ij| ≤ J_ij. With r = h - F·1, every flow proves

    E(s) ≥ -Σ_{i<j} J_ij - Σ_{i free} |r_i| - Σ_{i fixed} r_i s_i,

because -J_ij s_i s_j ≥ -J_ij + F_ij (s_i - s_j). Moving as much field as possible from positive
nodes to negative ones closes the gap. That is done by blocking flows (Dinic, 1970), with levels
counted from the negative nodes, so that one phase serves the positive nodes at every distance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel

# What is left of a coupling or a field counts as rounding below this share of its size.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Network:
    """Couplings in compressed rows. Arc `a` ends at `heads[a]`, and `reverse[a]` runs back."""

    starts: Array
    heads: Array
    reverse: Array
    capacity: Array


@dataclass(frozen=True)
class GroundState:
    """The ground state with the fewest spins at +1, and the flow that proves it.

    `tied` marks the spins that are -1 here and +1 in another ground state. Raising them all gives
    the ground state with the most spins at +1. `flow[i, j]` is the flow from i to j.
    """

    spins: Array
    tied: Array
    flow: sparse.csr_array


def network(couplings: Any) -> Network:
    """Index a symmetric non-negative matrix, dense or sparse. Only its upper triangle is read."""
    upper = sparse.csr_array(sparse.triu(couplings, k=1), dtype=np.float64)
    both = sparse.csr_array(upper + upper.T)
    both.eliminate_zeros()
    both.sort_indices()
    heads = both.indices.astype(np.int64)
    # Arcs are sorted by tail and then head, so sorting them by head lists their reverses.
    reverse = np.argsort(heads, kind="stable").astype(np.int64)
    return Network(both.indptr.astype(np.int64), heads, reverse, both.data)


def ground_state(graph: Network, field: Array, fixed: Array | None = None) -> GroundState:
    """Minimise the energy. `fixed` holds +1 or -1 for a fixed spin, and 0 for a free one."""
    spare, raised, lowered = _saturate(graph, field, fixed)
    amounts = np.clip((spare[graph.reverse] - spare) / 2, -graph.capacity, graph.capacity)
    size = len(raised)
    flow = sparse.csr_array((amounts, graph.heads, graph.starts), shape=(size, size), copy=True)
    return GroundState(np.where(raised, 1.0, -1.0), ~raised & ~lowered, flow)


def _saturate(graph: Network, field: Array, fixed: Array | None) -> tuple[Array, Array, Array]:
    """Spare capacities at a maximum flow; the spins at +1, and at -1, in every ground state."""
    excess = np.array(field, dtype=np.float64)
    noise = _ROUNDING * np.abs(excess)
    if fixed is not None:
        excess[fixed > 0] = np.inf
        excess[fixed < 0] = -np.inf
    spare = graph.capacity.copy()
    _maximum_flow(graph.starts, graph.heads, graph.reverse, spare, excess)
    is_open = spare > _ROUNDING * graph.capacity
    raised = _reach(graph.starts, graph.heads, is_open, excess > noise)
    lowered = _reach(graph.starts, graph.heads, is_open[graph.reverse], excess < -noise)
    return spare, raised, lowered


@kernel
def _maximum_flow(starts: Array, heads: Array, reverse: Array, spare: Array, excess: Array) -> None:
    """Move positive excess to negative excess until no path has spare capacity.

    A path's bottleneck is subtracted from itself and leaves an exact zero, so the usual bound on
    the number of phases holds in floating point, with no tolerance.
    """
    size = len(excess)
    level = np.empty(size, np.int64)
    order = np.empty(size, np.int64)
    path = np.empty(size, np.int64)
    moved = True
    while moved:
        moved = False
        count = _levels(starts, heads, reverse, spare, excess, level, order)
        current = starts[:-1].copy()
        for source in order[:count]:
            node, depth = source, 0
            while excess[source] > 0 and level[source] >= 0:
                if excess[node] < 0:
                    amount = min(excess[source], -excess[node])
                    for arc in path[:depth]:
                        amount = min(amount, spare[arc])
                    for arc in path[:depth]:
                        spare[arc] -= amount
                        spare[reverse[arc]] += amount
                    excess[source] -= amount
                    excess[node] += amount
                    node, depth, moved = source, 0, True
                    continue
                arc, end, below = current[node], starts[node + 1], level[node] - 1
                if below < 0:
                    arc = end
                while arc < end and (spare[arc] <= 0 or level[heads[arc]] != below):
                    arc += 1
                current[node] = arc
                if arc < end:
                    path[depth] = arc
                    node, depth = heads[arc], depth + 1
                else:
                    level[node] = -1
                    if depth > 0:
                        depth -= 1
                        node = heads[reverse[path[depth]]]


@kernel
def _levels(
    starts: Array,
    heads: Array,
    reverse: Array,
    spare: Array,
    excess: Array,
    level: Array,
    order: Array,
) -> int:
    """Fill in each node's distance to a negative node, or -1, and list those that have one."""
    count = 0
    for node in range(len(excess)):
        level[node] = -1
        if excess[node] < 0:
            level[node] = 0
            order[count] = node
            count += 1
    done = 0
    while done < count < len(excess):
        node = order[done]
        done += 1
        for arc in range(starts[node], starts[node + 1]):
            other = heads[arc]
            if level[other] < 0 and spare[reverse[arc]] > 0:
                level[other] = level[node] + 1
                order[count] = other
                count += 1
    return count


@kernel
def _reach(starts: Array, heads: Array, is_open: Array, roots: Array) -> Array:
    """The nodes that open arcs lead to from `roots`."""
    reached = roots.copy()
    stack = np.empty(len(roots), np.int64)
    count = 0
    for node in range(len(roots)):
        if roots[node]:
            stack[count] = node
            count += 1
    while count > 0:
        count -= 1
        node = stack[count]
        for arc in range(starts[node], starts[node + 1]):
            if is_open[arc] and not reached[heads[arc]]:
                reached[heads[arc]] = True
                stack[count] = heads[arc]
                count += 1
    return reached
