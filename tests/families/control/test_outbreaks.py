"""Most probable states, ties and worst violations against enumeration."""

from itertools import combinations

import numpy as np
import pytest

import structgm as sg
from structgm.language.contained import outbreaks
from structgm.language.seed_sets import seed_sets


@pytest.mark.parametrize("seed", range(25))
def test_states_ties_and_margins_match_enumeration(seed):
    random, n = np.random.default_rng(seed), 7
    # Whole numbers of tenths tie often, and are not exact in floating point.
    J = np.triu(random.integers(0, 4, (n, n)) * (random.random((n, n)) < 0.5), 1)
    J, h = J + J.T, random.integers(-4, 2, n) - seed % 3
    infected = np.arange(2**n)[:, None] >> np.arange(n) & 1
    spins = 2 * infected - 1
    energy = -np.sum(spins @ J * spins, axis=1) // 2 - spins @ h
    sets = [nodes for size in (1, 2) for nodes in combinations(range(n), size)]
    shortfalls = next(outbreaks(J / 10, h / 10, seed_sets(2, sg.Couplings(n)), 0.25))[0]
    spreading, ties = {}, []
    for nodes, shortfall in zip(sets, shortfalls, strict=True):
        allowed = infected[:, nodes].all(axis=1)
        energies = energy[allowed]
        best = infected[allowed][energies == energies.min()]
        state = sg.outbreak(J / 10, h / 10, nodes)
        assert state.infected == tuple(np.flatnonzero(best.all(axis=0)))
        assert state.tied == tuple(np.flatnonzero(best.any(axis=0) & ~best.all(axis=0)))
        assert state.energy == pytest.approx(energies.min() / 10)
        assert shortfall == pytest.approx(max(0, 0.25 - (energies[1:].min() - energies[0]) / 20))
        if len(state.infected) > len(nodes):
            spreading[nodes] = "polarised" if len(state.infected) == n else "mixed"
        ties += [nodes] * (len(best) > 1)
    test = sg.safety(J / 10, h / 10, 2)
    assert dict(zip(test.spreading.seeds, test.spreading.outcome, strict=True)) == spreading
    assert (test.safe, test.tested, list(test.ties.seeds)) == (not spreading, 28, ties)


def test_a_larger_graph_matches_the_other_maximum_flow():
    from structgm_backends.min_cut.ferromagnet import ground_state, network

    random, n = np.random.default_rng(0), 80
    J = np.triu(random.exponential(1, (n, n)) * (random.random((n, n)) < 0.04), 1)
    J, h = J + J.T, random.normal(-0.3, 0.7, n)
    for node in range(0, n, 4):
        spins = ground_state(network(J), h, np.eye(n)[node]).spins
        assert sg.outbreak(J, h, [node]).infected == tuple(np.flatnonzero(spins > 0))
