"""The banded factor, and the three forms of the Hessian, against dense algebra."""

import numpy as np
import pytest

from structgm_backends.newton import band, curvature
from structgm_backends.problems.tied import Subspace


def pattern(size, density):
    random = np.random.default_rng(size)
    edges = np.triu(random.random((size, size)) < density, 1) | np.eye(size, dtype=bool)
    rows, columns = np.nonzero(edges)
    labels = np.where(rows == columns, 0, random.integers(1, 4, len(rows)))
    space = Subspace(size, rows, columns, labels, np.where(labels > 0, 1 + rows % 2, 1.0))
    theta = np.array([3.0, 0.1, -0.15, 0.05])[: labels.max() + 1]
    return space, space.matrix(theta), band.analyse(size, rows, columns)


@pytest.mark.parametrize(("size", "density"), [(5, 0.9), (130, 0.0), (300, 0.004), (300, 0.03)])
def test_the_factor_gives_the_determinant_the_inverse_and_solves(size, density):
    space, matrix, shape = pattern(size, density)
    factor, inverse = band.factorise(shape, space.entries(matrix)), np.linalg.inv(matrix)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(band.inverse_entries(factor), space.entries(inverse), atol=1e-12)
    solved = band.backward(factor, band.forward(factor, np.eye(size)))
    np.testing.assert_allclose(solved[shape.position][:, shape.position], inverse, atol=1e-12)
    assert band.factorise(shape, space.entries(matrix - 3.01 * np.eye(size))) is None


def test_the_hessians_agree_with_the_definition():
    space, matrix, shape = pattern(300, 0.03)
    inverse = np.linalg.inv(matrix)
    images = [inverse @ space.matrix(unit) for unit in np.eye(4)]
    expected = np.array([[np.vdot(a.T, b) for a in images] for b in images])
    np.testing.assert_allclose(curvature.exact(space, curvature.inverse(matrix)), expected)
    np.testing.assert_allclose(curvature.product(space, inverse, np.ones(4)), expected.sum(axis=1))
    factor = band.factorise(shape, space.entries(matrix))
    sampled = curvature.sampled(space, factor, np.random.default_rng(0))
    np.testing.assert_allclose(np.linalg.solve(expected, sampled), np.eye(4), atol=0.15)
