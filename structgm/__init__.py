"""A modelling language for structured graphical models."""
