"""ADMM for linear problems over free, non-negative and semidefinite variables."""
