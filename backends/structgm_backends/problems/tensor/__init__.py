"""What the solvers of tensor models share: products along axes, packed factors, objectives."""
