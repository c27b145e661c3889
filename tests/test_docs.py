"""Runs every example in the manual: `python` blocks, and the `$ ` lines of `console` blocks, page by page."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "example"}
    for language, code in re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            with jax.numpy_rank_promotion("allow"):
                exec(compile(code, page.name, "exec"), namespace)
            continue
        for command in re.findall(r"^\$ ((?:.*\\\n)*.*)", code, re.M):
            run = subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=False)
            assert run.returncode == 0, f"{command}\n{run.stderr}"


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_examples_in_docstrings_hold():
    sources = [path for path in (ROOT / "jaxcredit").rglob("*.py") if ">>>" in path.read_text("utf-8")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
