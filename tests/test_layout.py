"""Imports point one way, and `import structgm` stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import structgm as sg

ROOT = Path(__file__).resolve().parents[1]

# What each folder must not import.
ABOVE = {
    "structgm/language": ("families", "checking", "problem", "solution", "files", "cli", "plots"),
    "structgm/families": ("cli", "plots"),
    "structgm/checking": ("cli", "plots"),
    "structgm/files": ("cli",),
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_backends_import_neither_structgm_nor_cvxpy():
    files = list((ROOT / "backends").rglob("*.py"))
    roots = {name.split(".")[0] for path in files for name in imported(path)}
    assert "numpy" in roots
    assert not roots & {"structgm", "cvxpy", "pandas"}


@pytest.mark.parametrize("folder", ABOVE)
def test_no_layer_imports_one_above_it(folder):
    banned = tuple(f"structgm.{name}." for name in ABOVE[folder])
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    assert [(p.name, n) for p in files for n in imported(p) if f"{n}.".startswith(banned)] == []


def test_importing_loads_nothing_heavy():
    code = "import sys, structgm; structgm.minimize; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "structgm.problem" in loaded.split()
    assert not {"cvxpy", "numba", "pandas"} & set(loaded.split())


@pytest.mark.parametrize("name", sg.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(sg, name).__doc__
