"""`structgm qubo`: bits with a low xᵀQx, and a bound on the lowest."""

import argparse

from structgm.cli.graphs import add_graph_flags, solve_graph


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add_graph_flags(parser, "one triangle of a symmetric Q, as `row column entry`, as in Biq Mac")


def run(arguments: argparse.Namespace) -> int:
    """Minimise xᵀQx."""
    return solve_graph(arguments, "qubo")
