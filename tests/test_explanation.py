"""An explanation gives each matrix its own symbol, and argues only what it claims."""

import numpy as np

import structgm as sg

DATA = np.random.default_rng(0).normal(size=(30, 3))


def test_two_covariances_get_two_symbols():
    K, M = sg.Precision(3), sg.Precision(3, name="M")
    first = sg.gaussian(K, DATA[:10])
    page = sg.minimize(first + sg.gaussian(M, DATA[10:]) + sg.fused(K, M)).explain()
    assert "tr(S₁ K)" in page
    assert "tr(S₂ M)" in page
    assert "S₂ is the 3 × 3 covariance matrix of n = 20 rows" in page
    assert "tr(S K)" in repr(sg.minimize(first))


def test_the_matrices_of_an_sdp_are_numbered_in_both_notations():
    X, C = sg.PSD(3), DATA.T @ DATA
    problem = sg.minimize(sg.trace(C, X), sg.trace(np.eye(3), X) == 1, X <= 2 * C)
    assert all(part in repr(problem) for part in ("tr(C₁ X)", "tr(C₂ X) = 1", "X ≤ C₃"))
    assert all(f"C_{{{k}}}" in problem._repr_latex_() for k in (1, 2, 3))


def test_only_the_culprit_explains_why_a_problem_is_not_convex():
    K = sg.Precision(3)
    page = sg.minimize(sg.gaussian(K, DATA) + sg.scad(K.offdiag, 0.1)).explain()
    assert "Why it is not convex\n  SCAD" in page


def test_a_negative_shift_is_added():
    assert repr(sg.ridge(sg.Vector(3, name="h") - (-0.5))) == "‖h + 0.5‖²"
