"""`structgm sdp`: its output and its exit codes."""

import json

import pytest

from structgm.cli.main import main

# The relaxation of a triangle's cut, less its constant 1.5.
TRIANGLE = "3\n1\n3\n1 1 1\n0 1 1 2 -.25\n0 1 1 3 -.25\n0 1 2 3 -.25\n"
TRIANGLE += "1 1 1 1 1\n2 1 2 2 1\n3 1 3 3 1\n"


@pytest.fixture
def triangle(tmp_path):
    path = tmp_path / "triangle.dat-s"
    path.write_text(TRIANGLE)
    return path


def test_json_has_the_value_the_bound_and_their_distance(triangle, capsys):
    assert main(["sdp", str(triangle), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["backend"], facts["verdict"]) == ("gauss_seidel", "agree")
    assert facts["value"] == pytest.approx(0.75, abs=1e-6)
    assert facts["bound"] >= 0.75
    assert facts["gap_percent"] == pytest.approx(100 * (facts["bound"] - facts["value"]))


def test_a_saved_matrix_passes_as_a_candidate(triangle, tmp_path, capsys):
    assert main(["sdp", str(triangle), "--out", str(tmp_path / "fit")]) == 0
    assert "% of the bound" in capsys.readouterr().out
    assert main(["sdp", str(triangle), "--candidate", str(tmp_path / "fit" / "Y.csv")]) == 0


def test_several_blocks_are_graded_from_a_solution_file(tmp_path):
    # Maximise 2 Y01 with tr Y + y = 2.
    problem, answer = tmp_path / "p.dat-s", tmp_path / "p.sol"
    problem.write_text("1\n2\n2 -1\n2\n0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 1\n1 2 1 1 1\n")
    arguments = ["sdp", str(problem), "--candidate", str(answer)]
    answer.write_text("1.0\n1 2 1 1 1\n2 1 1 1 1\n2 1 1 2 1\n2 1 2 2 1\n")
    assert main(arguments) == 0
    answer.write_text("1.0\n2 1 1 1 .5\n2 1 1 2 .5\n2 1 2 2 .5\n2 2 1 1 1\n")
    assert main(arguments) == 1


def test_no_solution_is_exit_one_and_a_bad_file_exit_two(triangle, capsys):
    triangle.write_text(TRIANGLE.replace("\n1 1 1\n", "\n1 1 -1\n"))
    assert main(["sdp", str(triangle)]) == 1
    assert "infeasible" in capsys.readouterr().out
    triangle.write_text(TRIANGLE + "4 1 1 1 1\n")
    assert main(["sdp", str(triangle)]) == 2
    assert "line 11" in capsys.readouterr().err
