"""Constraint generation, and the master problems that it solves."""
