"""Semidefinite programs: unit-diagonal ones in factored form, and general ones."""
