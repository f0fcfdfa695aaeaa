"""Solving through CVXPY, at its edges."""

import pytest
import scs

import structgm as sg


def test_an_objective_that_depends_on_nothing_is_solved():
    fit = sg.minimize(sg.l1(sg.Vector(2), 0) + 3).solve()
    assert (fit.status, fit.value) == ("optimal", pytest.approx(3))


def test_a_solver_prints_nothing_unless_asked(monkeypatch, capsys):
    def talkative(*given, solve=scs.solve, **settings):
        print("WARNING")
        return solve(*given, **settings)

    monkeypatch.setattr(scs, "solve", talkative)
    problem = sg.minimize(sg.l1(sg.Vector(2) - 1))
    problem.solve(solver="SCS")
    assert not capsys.readouterr().out
    problem.solve(solver="SCS", verbose=True)
    assert "WARNING" in capsys.readouterr().out
