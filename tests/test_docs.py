"""Every code block in the README and the manual runs."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

import structgm as sg
from structgm.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch, has_r_glasso):
    """`python` blocks share a namespace, and `structgm` lines in `sh` blocks must succeed.

    Other shell lines install, test or benchmark the project, which `.ci/run` covers. `r` blocks
    run where R is installed.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh", "text", "json", "r"), f"mark this block:\n{code}"
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "r" and has_r_glasso:
            (tmp_path / "block.R").write_text(code, encoding="utf-8")
            subprocess.run(["Rscript", "block.R"], check=True)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["structgm"]:
                    assert main(words[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)[^)]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in sg.__all__ if f"`{name}`" not in text] == []
