"""How value and bound close in on each other, for one solve or for several backends."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from structgm.errors import InputError
from structgm.plots import canvas
from structgm.plots.canvas import DASHED, GREY

# A logarithmic axis has no place for a gap of zero, so it is drawn at the level of rounding.
_SMALLEST_GAP = 1e-16
_MOST_MARKERS = 15


def convergence(fits: Sequence[Any], ax: Any = None) -> Any:
    """Draw value and bound on the left, and their gap on the right. Return the first axes.

    One fit is drawn by iteration. Several are drawn by time, since their iterations differ in cost.
    """
    for fit in fits:
        if fit.history.empty:
            raise InputError(f"the {fit.backend} backend kept no history of this solve to draw")
    left, right = canvas.panels(ax, 2, (5, 4))
    clock = "iteration" if len(fits) == 1 else "seconds"
    for k, fit in enumerate(fits):
        history = fit.history.replace([np.inf, -np.inf], np.nan)
        colour, marker = canvas.style(k)
        every = max(1, len(history) // _MOST_MARKERS)
        look = {"color": colour, "marker": marker, "markevery": slice(-1, None, -every), "ms": 5}
        left.plot(history[clock], history["value"], label=f"{fit.backend}: value", **look)
        if history["bound"].notna().any():
            label = f"{fit.backend}: bound"
            left.plot(history[clock], history["bound"], ls=DASHED, mfc="white", label=label, **look)
            gap = history["gap"].clip(lower=_SMALLEST_GAP)
            right.plot(history[clock], gap, label=fit.backend, **look)
    left.set(xlabel=clock, ylabel="objective", title="Best value and bound")
    left.legend(frameon=False)
    right.set(xlabel=clock, title="Relative gap")
    if right.lines:
        right.set_yscale("log")
        for tol in {getattr(fit, "_settings", {}).get("tol") for fit in fits} - {None}:
            right.axhline(tol, color=GREY, ls=":", label=f"tolerance {tol:g}")
        right.legend(frameon=False)
    else:
        right.text(0.5, 0.5, "no bound", ha="center", transform=right.transAxes)
    if clock == "iteration":
        for axes in (left, right):
            axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return left
