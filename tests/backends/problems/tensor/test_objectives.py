from functools import reduce

import numpy as np
import pytest

from structgm_backends.problems.tensor import modes
from structgm_backends.problems.tensor.factors import Packing, Penalty
from structgm_backends.problems.tensor.kronecker_sum import KroneckerSum
from structgm_backends.problems.tensor.sylvester import Sylvester

SHAPES = [(5,), (3, 4), (2, 3, 18), (2, 3, 2, 4)]


def dense_sum(factors):
    return reduce(lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), factors)


def setup(shape):
    rng = np.random.default_rng(0)
    data, packing = rng.standard_normal((7, *shape)), Packing(shape)
    zero = np.zeros(packing.size)
    penalty = Penalty(zero, zero, zero - np.inf, zero + np.inf)
    grams = modes.grams([data], shape)
    problem = Sylvester(lambda dtype: iter([data[:3], data[3:]]), 7, grams, packing, penalty)
    x = problem.start(None) + 0.01 * rng.standard_normal(packing.size)
    return data.reshape(7, -1), problem, x, rng.standard_normal(packing.size)


def slope(function, x, direction, h=1e-6):
    return (function(x + h * direction) - function(x - h * direction)) / (2 * h)


@pytest.mark.parametrize("shape", SHAPES)
def test_sylvester_gradient_matches_finite_differences(shape):
    rows, problem, x, direction = setup(shape)

    def objective(x):
        operator = dense_sum(problem.packing.unpack(x))
        return -np.log(operator.diagonal()).sum() + ((rows @ operator) ** 2).sum() / (2 * len(rows))

    assert problem.score(x).value == pytest.approx(objective(x), rel=1e-12)
    gradient = problem.gradient(x, problem.pull(x))
    assert gradient @ direction == pytest.approx(slope(objective, x, direction), rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_kronecker_sum_gradient_matches_finite_differences(shape):
    rows, sylvester, x, direction = setup(shape)
    problem = KroneckerSum(sylvester.grams, sylvester.packing, sylvester.penalty)

    def objective(x):
        precision = dense_sum(problem.packing.unpack(x))
        return -np.linalg.slogdet(precision)[1] + np.vdot(rows @ precision, rows) / len(rows)

    point = problem.at(x)
    assert point.value == pytest.approx(objective(point.x), rel=1e-12)
    assert point.value <= objective(x)
    expected = slope(objective, point.x, direction)
    assert point.gradient @ direction == pytest.approx(expected, rel=1e-6)


def test_pair_marginals_are_the_quadratic_form():
    rng = np.random.default_rng(0)
    tensor, vectors = rng.random((2, 3, 4)), [rng.random(d) for d in (2, 3, 4)]
    v = np.concatenate(vectors)
    expected = (tensor * modes.outer_sum(vectors) ** 2).sum()
    assert v @ modes.pair_marginals(tensor) @ v == pytest.approx(expected)
