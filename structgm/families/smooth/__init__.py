"""Graphs learnt from smooth signals."""
