"""What a conic program's multipliers and rays prove, recomputed in plain NumPy."""

import math

import numpy as np

from structgm_backends.admm.conic.cone import Projection, lowest_eigenvalue
from structgm_backends.admm.conic.faces import confining_signs
from structgm_backends.admm.conic.scaling import equilibrate
from structgm_backends.admm.conic.solver import Program
from structgm_backends.arrays import Array

# Where the dual has no interior, as with every free variable, no computed y is exactly feasible.
# It must be so for coefficients that each differ from the given ones by at most this share.
_BACKWARD_ERROR = 1e-10
_EPSILON = float(np.finfo(float).eps)
# A certificate must rule out every solution whose balanced length is below the inverse of this.
_CERTIFICATE_ERROR = 1e-8
# A smaller share of a certificate is rounding.
PART_OF_CERTIFICATE = 1e-6


def lower_bound(program: Program, x: Array, y: Array) -> float:
    """b'y if c - A'y is in the dual cone, less a charge at x for any violation by rounding."""
    cone = program.cone
    slack = program.c - program.A.T @ y
    size = np.abs(program.c) + abs(program.A).T @ np.abs(y)
    outside = np.maximum(-slack[: cone.scalars], 0.0)
    outside[: cone.free] = np.abs(slack[: cone.free])
    if not (np.isfinite(size).all() and (outside <= _BACKWARD_ERROR * size[: cone.scalars]).all()):
        return -math.inf
    charge = outside @ np.abs(x[: cone.scalars]) + _EPSILON * (np.abs(program.b) @ np.abs(y))
    for stack in cone.stacks:
        diagonal = np.diagonal(stack, axis1=1, axis2=2)
        # A row whose diagonal entry is zero has to be zero throughout.
        empty = size[diagonal] == 0
        if (np.abs(slack[stack[empty]]) > _BACKWARD_ERROR * size[stack[empty]]).any():
            return -math.inf
        unit = np.where(empty, 0.0, 1 / np.sqrt(size[diagonal] + empty))
        scaled = slack[stack] / cone.weights[stack] * unit[:, :, None] * unit[:, None, :]
        spectra = np.linalg.eigvalsh(scaled)
        if spectra.min() < -_BACKWARD_ERROR:
            return -math.inf
        shortfall = np.maximum(_EPSILON * np.maximum(spectra[:, -1], 1.0) - spectra[:, 0], 0.0)
        charge += shortfall @ (size[diagonal] * np.abs(x[diagonal])).sum(axis=1)
    return float(program.b @ y - charge)


def contradicting_rows(program: Program, y: Array) -> Array | None:
    """A mask of the rows that y proves to contradict each other, or None if it proves nothing."""
    cone = program.cone
    data = equilibrate(program.c, program.A, program.b, cone)
    y = y / data.y_unit
    involved = np.abs(y) > PART_OF_CERTIFICATE * np.abs(y).max()
    for signs in (np.zeros(len(y)), confining_signs(data.A, data.b, cone)):
        # For a feasible x, b'y = x'A'y is at most |x| times this.
        error = float(np.linalg.norm(Projection(cone, data.A.T @ signs)(data.A.T @ y)))
        if error + _EPSILON * np.abs(y).max() < _CERTIFICATE_ERROR * (data.b @ y):
            return involved | (signs != 0)
    return None


def is_descent_ray(program: Program, ray: Array) -> bool:
    """Whether the cost falls for ever along this direction, without leaving the constraints."""
    data = equilibrate(program.c, program.A, program.b, program.cone)
    ray = ray / data.x_unit
    error = max(float(np.linalg.norm(data.A @ ray)), -lowest_eigenvalue(program.cone, ray))
    return bool(max(error, _EPSILON * np.abs(ray).max()) < _CERTIFICATE_ERROR * -(data.c @ ray))
