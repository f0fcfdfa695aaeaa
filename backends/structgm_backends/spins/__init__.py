"""Methods that minimise s'Cs over s in {-1, 1}ⁿ, for a sparse symmetric C with a zero diagonal."""
