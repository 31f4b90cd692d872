"""Every example of the manual, and every module of problems/, runs as it stands."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
UNCERTIFIED = ("fast_insertion", "constrained_insertion")
# These take minutes, and the benchmarks solve them.
LARGE = ("electric_leo_to_geo", "gto_to_halo")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_link_and_every_file_named_exists():
    for page in PAGES:
        text = page.read_text()
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
            assert (page.parent / link).exists(), (page.name, link)
        for path in re.findall(r"\b((?:dcnlp|tests|problems)/[\w/]+\.py)", text):
            assert (ROOT / path).exists(), (page.name, path)


@pytest.mark.parametrize(
    "path",
    [p for p in sorted(ROOT.glob("problems/*.py")) if p.stem not in LARGE],
    ids=lambda path: path.stem,
)
def test_the_command_solves_a_problem_module(path):
    done = subprocess.run(
        [sys.executable, "-m", "dcnlp", "solve", path], capture_output=True, text=True
    )
    assert done.returncode == (3 if path.stem in UNCERTIFIED else 0), done.stdout + done.stderr
