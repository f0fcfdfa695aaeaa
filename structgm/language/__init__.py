"""Variables, views, terms and constraints. Each knows its value, its CVXPY form and its maths."""
