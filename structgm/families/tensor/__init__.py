"""Tensor graphical models: one sparse graph for each axis."""

from structgm.families.tensor.distribution import TensorGaussian
from structgm.families.tensor.generators import (
    convection_diffusion,
    mcc,
    poisson,
    poisson_factors,
    sparse_factors,
)

__all__ = [
    "TensorGaussian",
    "convection_diffusion",
    "mcc",
    "poisson",
    "poisson_factors",
    "sparse_factors",
]
