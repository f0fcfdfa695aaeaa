"""A matrix as coloured cells, with the numbers written in where there is room."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from structgm.plots.canvas import DIVERGING, INK, literal
from structgm_backends.arrays import Array

_MOST_NUMBERED, _MOST_TICKS = 10, 32
# With more rows than pixels, a single entry would vanish, so blocks show their largest.
_MOST_ROWS = 300
# Above this share of the colour scale, a cell is dark enough to need white text.
_DARK = 0.55


def heat_map(
    ax: Any,
    values: Array,
    names: Sequence[Hashable],
    meaning: str,
    texts: Sequence[Sequence[str]] | None = None,
) -> None:
    """Draw a square matrix on a scale centred on zero, which is white. NaN is grey."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap

    n = len(values)
    limit = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    # The scale skips the palest tints, so that a small entry is never mistaken for a zero.
    ramp = np.linspace(0, 0.44, 127)
    colours = [*colormaps[DIVERGING](ramp), "white", *colormaps[DIVERGING](1 - ramp[::-1])]
    scale = LinearSegmentedColormap.from_list("signed", colours, len(colours))
    block = -(-n // _MOST_ROWS)
    shown = _largest_in_blocks(values, block)
    step = 2 * limit / len(colours)
    edge = len(shown) * block - 0.5
    image = ax.imshow(
        np.sign(shown) * np.maximum(np.abs(shown), step),
        cmap=scale.with_extremes(bad="#D8D8D8"),
        vmin=-limit,
        vmax=limit,
        extent=(-0.5, edge, edge, -0.5),
        interpolation="nearest",
    )
    meaning += f" (largest of each {block} × {block})" if block > 1 else ""
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=meaning)

    ticks = range(0, n, -(-n // _MOST_TICKS))
    labels = [literal(names[k], 14) for k in ticks]
    font = 9 if n <= 2 * _MOST_NUMBERED else 7
    upright = sum(map(len, labels)) + len(labels) <= 40
    ax.set_xticks(ticks, labels, fontsize=font, rotation=0 if upright else 90)
    ax.set_yticks(ticks, labels, fontsize=font)
    if n <= _MOST_NUMBERED:
        for (i, j), value in np.ndenumerate(values):
            number = f"{value:.2g}" if np.isfinite(value) and value else ""
            colour = "white" if abs(value) > _DARK * limit else INK
            text = number if texts is None else texts[i][j]
            ax.text(j, i, text, ha="center", va="center", fontsize=9 if n <= 6 else 7, c=colour)


def _largest_in_blocks(values: Array, block: int) -> Array:
    if block == 1:
        return values
    starts = np.arange(0, len(values), block)
    high = np.fmax.reduceat(np.fmax.reduceat(values, starts, axis=0), starts, axis=1)
    low = np.fmin.reduceat(np.fmin.reduceat(values, starts, axis=0), starts, axis=1)
    return np.where(high >= -low, high, low)
