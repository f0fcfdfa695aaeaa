"""The minimum cut against enumeration, and against the bound that its own flow proves."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from structgm_backends.min_cut.ferromagnet import ground_state, network


def energy(spins, couplings, field):
    return -np.sum((spins @ couplings) * spins, axis=-1) / 2 - spins @ field


def proven_bound(flow, couplings, field, fixed):
    assert abs(flow + flow.T).max() == 0
    assert (abs(flow) - couplings).max() <= 0
    left = field - flow.sum(axis=1)
    return -couplings.sum() / 2 - np.where(fixed == 0, np.abs(left), left * fixed).sum()


@pytest.mark.parametrize("unit", [1.0, 0.1, 1e-9, 2.0**40])
def test_ground_states_and_ties_match_enumeration(unit):
    rng = np.random.default_rng(0)
    ties = 0
    for _ in range(150):
        size = rng.integers(1, 10)
        upper = np.triu(rng.integers(0, 4, (size, size)) * (rng.random((size, size)) < 0.5), 1)
        couplings, field = upper + upper.T, rng.integers(-4, 5, size)
        fixed = rng.choice([-1, 0, 1], size, p=[0.1, 0.8, 0.1])
        states = np.array(list(itertools.product([-1, 1], repeat=size)))
        states = states[(states * fixed >= 0).all(axis=1)]
        energies = energy(states, couplings, field)
        best = states[energies == energies.min()]

        found = ground_state(network(unit * couplings), unit * field, fixed)

        assert np.array_equal(found.spins, best.min(axis=0))
        assert np.array_equal(found.tied, best.min(axis=0) != best.max(axis=0))
        bound = proven_bound(found.flow.toarray(), unit * couplings, unit * field, fixed)
        assert bound / unit == pytest.approx(energies.min(), abs=1e-10)
        ties += found.tied.any()
    assert ties > 10


def test_the_flow_proves_the_ground_state_of_a_large_grid():
    rng = np.random.default_rng(1)
    side = 150
    chain = sparse.diags_array(np.ones(side - 1), offsets=1)
    upper = sparse.csr_array(sparse.kronsum(chain, chain))
    upper.data *= rng.random(upper.nnz)
    couplings, field = upper + upper.T, rng.normal(size=side**2)

    found = ground_state(network(couplings), field)

    bound = proven_bound(found.flow, couplings, field, np.zeros(side**2))
    assert energy(found.spins, couplings, field) == pytest.approx(bound, rel=1e-12)
