"""An assignment of two values on a graph: which nodes take which side, and the edges between."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from structgm.plots import canvas, network
from structgm.plots.canvas import BLUE, DASHED, GREY, INK, VERMILION, plural
from structgm_backends.arrays import Array

_MOST_LINES = 200
_BINS = 150


def cut(
    ax: Any,
    edges: sparse.coo_array,
    values: Array,
    names: Sequence[Hashable],
    noun: str,
    title: str,
) -> Any:
    """Draw the two sides facing each other, or for a large graph its matrix sorted by side."""
    side = (values <= 0).astype(int)
    crossing = side[edges.row] != side[edges.col]
    titles = {
        k: f"{plural(int((side == k).sum()), 'node')} at {values[side == k][0]:g}"
        for k in set(side)
    }
    if len(names) <= network.FEW_NODES and edges.nnz <= _MOST_LINES:
        (ax,) = canvas.panels(ax, 1, network.size(len(names)))
        _draw_sides(ax, edges, side, names, titles)
    else:
        (ax,) = canvas.panels(ax, 1, (7.5, 6.5))
        _draw_blocks(ax, edges, side, titles, noun)
    ax.set_title(f"{title}\n{crossing.sum():,} of {plural(edges.nnz, noun)} join the two sides")
    return ax


def _draw_sides(
    ax: Any, edges: sparse.coo_array, side: Array, names: Sequence[Hashable], titles: dict[int, str]
) -> None:
    from matplotlib.collections import LineCollection

    positions = np.zeros((len(side), 2))
    for k, towards in ((0, -1), (1, 1)):
        # Two arcs, so that an edge within a side passes through no other node.
        angles = np.linspace(1.4, -1.4, (side == k).sum() + 2)[1:-1]
        positions[side == k] = np.column_stack([towards * (0.2 + np.cos(angles)), np.sin(angles)])
    entries = network.draw_nodes(ax, positions, names, side, titles)
    segments = np.stack([positions[edges.row], positions[edges.col]], axis=1)
    widths = 0.5 + np.abs(edges.data) / np.abs(edges.data).max(initial=0) * 12 / len(side) ** 0.9
    crossing = side[edges.row] != side[edges.col]
    for chosen, label, colour in ((~crossing, "within a side", GREY), (crossing, "across", INK)):
        for signed, sign, dash in (
            (edges.data > 0, "", "solid"),
            (edges.data < 0, ", negative", DASHED),
        ):
            if (both := chosen & signed).any():
                look = {"colors": colour, "linewidths": widths[both], "linestyles": [dash]}
                ax.add_collection(LineCollection(list(segments[both]), **look))
                entries.append((label + sign, {"color": colour, "ls": dash}))
    ax.axvline(0, color=VERMILION, ls=":", lw=1.5)
    ax.set_xlim(-1.4, 1.4)
    canvas.key(ax, entries)


def _draw_blocks(
    ax: Any, edges: sparse.coo_array, side: Array, titles: dict[int, str], noun: str
) -> None:
    n = len(side)
    both = sparse.csr_array(edges + edges.T)
    order = csgraph.reverse_cuthill_mckee(both, symmetric_mode=True)
    place = np.argsort(order[np.argsort(side[order], kind="stable")])
    bins = min(n, _BINS)
    span = [(0, n), (0, n)]
    sums = np.histogram2d(place[edges.row], place[edges.col], bins, span, weights=edges.data)[0]
    sums += sums.T
    limit = np.abs(sums).max() or 1.0
    image = ax.imshow(
        sums,
        cmap=canvas.DIVERGING,
        vmin=-limit,
        vmax=limit,
        extent=(0, n, n, 0),
        interpolation="nearest",
    )
    meaning = f"weight of the {noun}" if bins == n else f"total weight of the {noun}s in a cell"
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=meaning)
    first = int((side == 0).sum())
    ax.axhline(first, color=INK, lw=1)
    ax.axvline(first, color=INK, lw=1)
    middles = {0: first / 2, 1: (first + n) / 2}
    ticks = [middles[k] for k in titles]
    ax.set_xticks(ticks, titles.values())
    ax.set_yticks(ticks, titles.values(), rotation=90, va="center")
    for a in titles:
        for b in (b for b in titles if b >= a):
            inside = side[edges.row] + side[edges.col] == a + b
            text = f"{'within' if a == b else 'across'}\nweight {edges.data[inside].sum():,.6g}"
            box = {"fc": "white", "ec": BLUE, "alpha": 0.9}
            ax.text(middles[b], middles[a], text, ha="center", va="center", bbox=box)
