"""Solvers that take Newton steps."""
