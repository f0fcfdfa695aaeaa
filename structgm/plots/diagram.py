"""A path diagram: causes on the left, effects on the right, and a coefficient on each arrow."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from structgm.plots import canvas, layouts
from structgm.plots.canvas import BLUE, DASHED, INK, VERMILION, literal
from structgm_backends.arrays import Array

# Beyond these, arrows and their numbers cover each other.
MOST_BOXES, MOST_ARROWS = 30, 45
_ORDERING_SWEEPS = 4
_LONGEST_STACKED_LOOP = 2
# Inches between neighbours where there are no columns.
_SPREAD = 2.0
_INCHES = np.array([2.1, 1.15])
# An arrow takes the first of these bends that keeps it clear of the boxes.
_BENDS = (0.0, 0.15, -0.15, 0.25, -0.25, 0.4, -0.4, 0.6, -0.6, 1.0, -1.0)
_BOX, _NUMBER = np.array([0.6, 0.3]), np.array([0.45, 0.2])
_ALONG = np.linspace(0, 1, 41)[:, None]
_DOTTED = (0, (1, 1.5))


def path_diagram(
    ax: Any, paths: Array, names: Sequence[Hashable], covariances: Array | None = None
) -> Any:
    """Draw `paths[i, j]`, the effect of j on i, and the residual covariances. Return the axes."""
    from matplotlib.patches import FancyArrowPatch

    covariances = np.zeros_like(paths) if covariances is None else np.triu(covariances, 1)
    places = _places(paths != 0) * _INCHES
    links = [(j, i, paths[i, j], False) for i, j in np.argwhere(paths)]
    links += [(i, j, covariances[i, j], True) for i, j in np.argwhere(covariances)]
    routes: list[tuple[float, Array]] = []
    for start, end, _, both_ways in links:
        mutual = both_ways or paths[start, end] != 0
        routes.append(_route(places, start, end, mutual, [curve for _, curve in routes]))

    extent = np.vstack([places, *(curve for _, curve in routes)])
    low, high = extent.min(axis=0) - _BOX * 1.5, extent.max(axis=0) + _BOX * 1.5
    (ax,) = canvas.panels(ax, 1, (max(high[0] - low[0], 5.5), high[1] - low[1] + 1))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    frame = {"boxstyle": "square,pad=0.5", "fc": "white", "ec": INK}
    boxes = [
        ax.text(*place, literal(name, 14), ha="center", va="center", bbox=frame, zorder=3)
        for name, place in zip(names, places, strict=True)
    ]
    numbers = np.empty((0, 2))
    entries = {}
    for k, (start, end, value, both_ways) in enumerate(links):
        word, colour, dash = _look(value, both_ways)
        entries[word] = {"color": colour, "ls": dash, "lw": 1.5}
        shape = {
            "connectionstyle": f"arc3,rad={routes[k][0]}",
            "patchA": boxes[start].get_bbox_patch(),
            "patchB": boxes[end].get_bbox_patch(),
            "mutation_scale": 14,
            "color": colour,
            "zorder": 4,
        }
        # A dashed outline would eat into the head, so line and head are drawn apart.
        ends = places[start], places[end]
        ax.add_patch(FancyArrowPatch(*ends, arrowstyle="-", ls=dash, lw=1.4, shrinkB=6, **shape))
        heads = "<|-|>" if both_ways else "-|>"
        ax.add_patch(FancyArrowPatch(*ends, arrowstyle=heads, lw=0, **shape))
        others = [curve for at, (_, curve) in enumerate(routes) if at != k]
        spot = _clear_spot(routes[k][1], places, numbers, others)
        numbers = np.vstack([numbers, spot])
        backing = {"fc": "white", "ec": "none", "pad": 1}
        ax.text(*spot, f"{value:.3g}", ha="center", va="center", size=9, bbox=backing, zorder=5)
    canvas.key(ax, list(entries.items()))
    return ax


def _look(value: float, both_ways: bool) -> tuple[str, str, Any]:
    if both_ways:
        return "covariance", "#555555", _DOTTED
    return ("positive path", BLUE, "solid") if value > 0 else ("negative path", VERMILION, DASHED)


def _places(arrows: Array) -> Array:
    """Each variable one column right of its last cause. A feedback loop shares a column."""
    n = len(arrows)
    loop = csgraph.connected_components(arrows, connection="strong")[1]
    same = loop[:, None] == loop
    if np.bincount(loop).max() > _LONGEST_STACKED_LOOP:
        # Nothing comes first in a long loop, so there are no columns to keep to.
        return layouts.spread(sparse.csr_array((arrows | arrows.T) * 1.0)) * _SPREAD / _INCHES
    column = np.zeros(n)
    for _ in range(n):
        column = (same * ((arrows & ~same) * (column + 1)).max(axis=1)).max(axis=1)
    # A variable without causes moves up to its first effect, and one without arrows stands apart.
    linked = arrows | arrows.T
    for k in np.flatnonzero(~arrows.any(axis=1)):
        column[k] = column[arrows[:, k]].min() - 1 if linked[k].any() else -1
    alone = np.flatnonzero(column < 0)
    column[alone] = -1 - np.arange(len(alone)) // max(3, int(np.sqrt(2 * n)))
    height = -np.arange(n, dtype=float)
    for sweep in range(_ORDERING_SWEEPS):
        for level in np.unique(column):
            members = np.flatnonzero(column == level)
            ties = linked[members] & (column != level)
            pull = ties @ height / np.maximum(ties.sum(axis=1), 1) if sweep else height[members]
            rank = np.argsort(np.argsort(-pull, kind="stable"))
            height[members] = (len(members) - 1) / 2 - rank
    return np.column_stack([column, height])


def _route(
    places: Array, start: int, end: int, curved: bool, taken: list[Array]
) -> tuple[float, Array]:
    """The bend and the points of the arc that passes the fewest boxes and shadows no other arc."""
    a, b = places[start], places[end]
    obstacles = np.delete(places, [start, end], axis=0)
    options = []
    for bend in _BENDS[3 if curved else 0 :]:
        control = (a + b) / 2 + bend * np.array([b[1] - a[1], a[0] - b[0]])
        curve = (1 - _ALONG) ** 2 * a + 2 * _ALONG * (1 - _ALONG) * control + _ALONG**2 * b
        hits = (np.abs(curve[:, None] - obstacles) < _BOX).all(axis=2).any(axis=0).sum()
        shadows = sum(
            (np.abs(curve - other[::way]) < 0.6 * _NUMBER).all()
            for other in taken
            for way in (1, -1)
        )
        options.append((hits + shadows, bend, curve))
    return min(options, key=lambda option: option[0])[1:]


def _clear_spot(curve: Array, boxes: Array, numbers: Array, others: list[Array]) -> Array:
    """The point of the arc, near its middle, where a number hides least."""

    def room(points: Array, size: Array) -> Array:
        return (np.abs(curve[:, None] - points) / size).max(axis=2).min(axis=1, initial=1.0)

    lines = np.vstack([np.empty((0, 2)), *others])
    score = 4 * room(boxes, _BOX + _NUMBER / 2) + 4 * room(numbers, _NUMBER)
    score += room(lines, _NUMBER * 0.7) - np.abs(_ALONG[:, 0] - 0.5) / 2
    return curve[score.argmax()]
