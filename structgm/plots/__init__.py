"""Pictures of solutions: which one suits a family, and how it is written to a file."""

import inspect
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from structgm.errors import InputError
from structgm.extras import require
from structgm.files.text import FilePath
from structgm.files.writing import check_replaceable, write_file
from structgm.plots import pictures
from structgm.plots.convergence import convergence
from structgm.solution import Solution

# Each takes a solution, axes or None, and its own options, and returns axes that it drew on.
KINDS: dict[str, Callable[..., Any]] = {
    "network": pictures.network,
    "heat_map": pictures.heat_maps,
    "diagram": pictures.diagram,
    "cut": pictures.cut,
    "spectrum": pictures.spectrum,
}
# The picture of a family. One that is not listed gets that of its first variable.
BY_FAMILY: dict[str, str] = {}
BY_VARIABLE = {
    "Precision": "network",
    "Couplings": "network",
    "Paths": "diagram",
    "factor": "heat_map",
    "Spins": "cut",
    "Bits": "cut",
    "PSD": "spectrum",
    "Vector": "spectrum",
}

# Our files say who made them, which tells them from those that must not be replaced.
_MAKER = "structgm, with Matplotlib"
_METADATA = {
    ".png": {"Software": _MAKER},
    ".svg": {"Creator": _MAKER, "Date": None},
    ".pdf": {"Creator": _MAKER, "CreationDate": None},
}
_DOTS_PER_INCH = 170


def draw(
    fit: Solution | Sequence[Solution], kind: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """Draw a solution, or the convergence of several, and return the Matplotlib figure."""
    require("matplotlib", "plot")
    if kind == "convergence" or not isinstance(fit, Solution):
        fits = [fit] if isinstance(fit, Solution) else list(fit)
        if kind not in (None, "convergence") or options:
            raise InputError("a convergence plot takes no options, and is the only kind for a list")
        return _figure(convergence(fits, ax))
    keywords = {leaf.keyword for leaf in fit._values}
    by_variable = next(name for keyword, name in BY_VARIABLE.items() if keyword in keywords)
    kind = kind or BY_FAMILY.get(fit._model.family, by_variable)
    if kind not in KINDS:
        raise InputError(f"there is no {kind!r} plot; the kinds: {', '.join(KINDS)}, convergence")
    known = list(inspect.signature(KINDS[kind]).parameters)[2:]
    for option in set(options) - set(known):
        raise InputError(
            f"a {kind} plot has no option {option!r}; it has: {', '.join(known) or 'none'}"
        )
    return _figure(KINDS[kind](fit, ax, **options))


def write(figure: Any, path: FilePath) -> None:
    """Write a figure as PNG, SVG or PDF, all or nothing, and close it."""
    pyplot = require("matplotlib.pyplot", "plot")
    try:
        suffix = _suffix(path)
        options = {"dpi": _DOTS_PER_INCH, "bbox_inches": "tight", "metadata": _METADATA[suffix]}
        figure.savefig(stream := io.BytesIO(), format=suffix[1:], **options)
        write_file(path, stream.getvalue(), _MAKER.encode())
    finally:
        pyplot.close(figure)


def check_target(path: FilePath) -> None:
    """Fail now, and not after a long solve, if `write` could not write this file."""
    _suffix(path)
    require("matplotlib", "plot")
    require("networkx", "plot")
    check_replaceable(path, _MAKER.encode())


def _suffix(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _METADATA:
        raise InputError(f"cannot draw to {path}: its name must end in .png, .svg or .pdf")
    return suffix


def _figure(ax: Any) -> Any:
    return ax.figure.figure
