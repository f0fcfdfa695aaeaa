"""Max-Cut, Ising and QUBO problems: an assignment, and a bound from the relaxation."""
