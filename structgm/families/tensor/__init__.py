"""Tensor graphical models: one sparse graph for each axis."""
