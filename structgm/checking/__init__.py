"""The CVXPY reference, the scorer, the judges and their report."""
