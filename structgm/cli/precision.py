"""`structgm precision`: the graphical lasso and its totally positive form."""

import argparse
from pathlib import Path

from structgm.cli.solve import add_solve_flags, solve_and_print
from structgm.cli.tables import add_table_flags, load_matrix, load_table
from structgm.errors import InputError
from structgm.families.precision.recipes import graphical_lasso, mtp2
from structgm.language import inputs


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("data", nargs="?", type=Path, help="a table with one row per sample")
    add("--cov", type=Path, metavar="FILE", help="a covariance matrix, in place of the table")
    add("--n", type=int, help="the number of samples behind --cov")
    add("--l1", type=float, metavar="LAMBDA", help="the penalty on each entry off the diagonal")
    add("--mtp2", action="store_true", help="total positivity: no negative partial correlation")
    add("--adaptive", action="store_true", help="reweight the penalty by a first fit")
    add("--standardize", action="store_true", help="fit correlations, not covariances")
    add_table_flags(parser)
    add_solve_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    """Declare the problem, and hand it on."""
    if (arguments.data is None) == (arguments.cov is None):
        raise InputError("give either a table of samples or --cov FILE")
    data = None if arguments.data is None else load_table(arguments.data, arguments).frame
    cov = None if arguments.cov is None else load_matrix(arguments.cov, arguments)
    lam = inputs.as_number(arguments.l1 or 0.0, "--l1", minimum=0)
    problem = (mtp2 if arguments.mtp2 else graphical_lasso)(
        data, lam, arguments.adaptive, cov=cov, n=arguments.n, standardize=arguments.standardize
    )
    return solve_and_print(problem, arguments)
