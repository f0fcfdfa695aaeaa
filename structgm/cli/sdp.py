"""`structgm sdp`: a semidefinite program from an SDPA file."""

import argparse
from pathlib import Path

from structgm.cli.solve import add_solve_flags, solve_and_print
from structgm.files.sdpa import read_sdpa


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument(
        "file",
        type=Path,
        help="sparse SDPA (.dat-s), read as: maximise tr(F0 Y) with tr(Fi Y) = ci and Y PSD",
    )
    add_solve_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    """Read the problem, and hand it on."""
    return solve_and_print(read_sdpa(arguments.file), arguments)
