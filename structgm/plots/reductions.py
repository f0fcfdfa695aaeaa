"""The links that a containment plan reduces: what is kept of each, and what is given up."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from structgm.plots import canvas
from structgm.plots.canvas import BLUE, VERMILION, literal, plural
from structgm.plots.heat_map import heat_map

_MOST_BARS = 25


def reduced_links(ax: Any, changes: pd.DataFrame, names: Sequence[Hashable]) -> Any:
    """Draw a bar for each of the largest reductions and, if other links change, a map of all."""
    reduced = changes[changes["reduction"] > 0]
    shown = reduced.head(_MOST_BARS)
    partial = len(shown) < len(changes)
    height = 5.8 if partial else 2.2 + 0.17 * len(shown)
    ax, *others = canvas.panels(ax, 1 + partial, (6.5, height))
    places = np.arange(len(shown))
    ax.barh(places, shown["after"], color=BLUE, ec=BLUE, label="kept")
    hatched = {"fc": "white", "ec": VERMILION, "hatch": "////", "label": "removed"}
    bars = ax.barh(places, shown["reduction"], left=shown["after"], **hatched)
    ax.bar_label(bars, [f"−{share:.1%}" for share in shown["share"]], padding=3, size=8)
    ends = zip(shown["first"], shown["second"], strict=True)
    ax.set_yticks(places, [f"{literal(a, 16)} – {literal(b, 16)}" for a, b in ends], fontsize=9)
    ax.invert_yaxis()
    title = f"{plural(len(reduced), 'link')} reduced"
    title += f": the largest {len(shown)}" if len(shown) < len(reduced) else ""
    ax.set(xlabel="coupling", title=title)
    if len(shown):
        ax.set_xlim(0, 1.15 * shown["before"].max())
        ax.legend(frameon=False)
    else:
        ax.set_axis_off()
    for other in others:
        position = {name: at for at, name in enumerate(names)}
        i, j = ([position[name] for name in changes[end]] for end in ("first", "second"))
        change = np.zeros((len(names), len(names)))
        change[i, j] = change[j, i] = -changes["reduction"]
        heat_map(other, change, names, "change in coupling")
        other.set_title("Every link")
    return ax
