"""The links that a containment plan reduces: what is kept of each, and what is given up."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from structgm.plots import canvas
from structgm.plots.canvas import BLUE, VERMILION, literal, plural
from structgm.plots.heat_map import heat_map
from structgm_backends.arrays import Array

_MOST_BARS = 25
# A smaller share of a link is rounding, not a reduction.
_UNCHANGED = 1e-9


def reductions(ax: Any, before: Array, after: Array, names: Sequence[Hashable]) -> Any:
    """Draw a bar for each of the largest reductions and, if there are more, a map of them all."""
    rows, columns = np.nonzero(np.triu(before - after > _UNCHANGED * before, 1))
    order = np.argsort((after - before)[rows, columns], kind="stable")[:_MOST_BARS]
    shown = rows[order], columns[order]
    partial = len(rows) > len(order)
    ax, *others = canvas.panels(ax, 1 + partial, (6.5, 2.2 + 0.17 * len(order)))
    labels = [
        f"{literal(names[i], 16)} – {literal(names[j], 16)}" for i, j in zip(*shown, strict=True)
    ]
    kept, removed = after[shown], (before - after)[shown]
    places = np.arange(len(order))
    ax.barh(places, kept, color=BLUE, ec=BLUE, label="kept")
    bars = ax.barh(
        places, removed, left=kept, fc="white", ec=VERMILION, hatch="////", label="removed"
    )
    ax.bar_label(bars, [f"−{share:.0%}" for share in removed / before[shown]], padding=3, size=8)
    ax.set_yticks(places, labels, fontsize=9)
    ax.invert_yaxis()
    ax.set_xlim(0, 1.12 * before[shown].max(initial=0) or 1)
    links = plural(int(np.count_nonzero(np.triu(before, 1))), "link")
    title = f"{len(rows):,} of {links} reduced" + f": the largest {len(order)}" * partial
    ax.set(xlabel="coupling", title=title)
    if len(order):
        ax.legend(frameon=False, loc="best")
    for other in others:
        heat_map(other, after - before, names, "change in coupling")
        other.set_title("Every link")
    return ax
