"""A problem from a file, whichever of the field's formats it is in."""

import re
from pathlib import Path

from scipy import sparse

from structgm.files.edges import Graph, parse_graph
from structgm.files.text import FilePath, read_text
from structgm.language import inputs
from structgm.language.cut import cut
from structgm.language.quadratic import quadratic
from structgm.language.spins import Bits, Spins
from structgm.problem import Problem, maximize, minimize

_KINDS = {".sparse": "qubo", ".dat-s": "sdp", ".sdpa": "sdp"}
# After its comments, an SDPA file gives the number of constraints on a line of its own.
_SDPA_START = re.compile(r'(\s*["*].*\n)*\s*\d+[ \t]*(\n|=)')


def read_problem(path: FilePath, kind: str | None = None, header: bool | None = None) -> Problem:
    """Read a Gset or Biq Mac file, a list of edges, or an SDPA file.

    `kind` is "maxcut", "qubo" or "sdp". By default a `.sparse` file is a QUBO, which lists one
    triangle of a symmetric Q, and any other graph is to be cut. `header` says whether a graph's
    first line is `nodes edges`, for a file that leaves it in doubt.
    """
    text = read_text(path)
    if kind is None:
        known = [_KINDS[suffix] for suffix in Path(str(path).lower()).suffixes if suffix in _KINDS]
        kind = known[-1] if known else "sdp" if _SDPA_START.match(text) else "maxcut"
    if inputs.as_choice(kind, "kind", ("maxcut", "qubo", "sdp")) == "sdp":
        from structgm.files.sdpa import read_sdpa

        return read_sdpa(path)
    return graph_problem(parse_graph(text, path, header), kind)


def graph_problem(graph: Graph, kind: str) -> Problem:
    """The largest cut of a graph, or the QUBO of which it is one triangle."""
    upper, nodes = graph.weights, graph.names or graph.weights.shape[0]
    if kind == "qubo":
        return minimize(quadratic(Bits(nodes), upper + sparse.triu(upper, 1).T))
    return maximize(cut(Spins(nodes), upper))
