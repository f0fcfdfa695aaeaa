"""Sparse and totally positive precision matrices."""
