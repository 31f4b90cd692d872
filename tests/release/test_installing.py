"""The package, installed away from its checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def environment(folder, *requirements):
    call(sys.executable, "-m", "venv", folder / "venv")
    call(folder / "venv/bin/pip", "install", "-q", *requirements)
    return folder / "venv/bin"


def solves_a_file(programs, folder):
    shutil.copy(ROOT / "problems/leo_to_geo.py", folder)
    found = json.loads(
        call(programs / "dcnlp", "solve", "leo_to_geo.py", "--json", "--shoot", cwd=folder)
    )
    return found["certificate"]["passed"] and found["delta_v"] == pytest.approx(
        4.35697355, rel=2e-7
    )


def test_it_installs_from_a_git_url(tmp_path):
    assert solves_a_file(environment(tmp_path, f"git+{ROOT.as_uri()}"), tmp_path)


def test_a_wheel_works_with_the_oldest_casadi_and_numpy(tmp_path):
    call("git", "clone", "-q", ROOT, tmp_path / "source")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, tmp_path / "source")
    (wheel,) = tmp_path.glob("*.whl")
    oldest = ["casadi==3.7.0", "numpy==1.26.0"]
    assert all(
        f'"{each.replace("==", ">=")[:-2]}"' in (ROOT / "pyproject.toml").read_text()
        for each in oldest
    )
    programs = environment(tmp_path, wheel, "pytest", *oldest)
    assert solves_a_file(programs, tmp_path)
    shutil.rmtree(tmp_path / "source/dcnlp")
    call(programs / "pytest", "-q", "tests/planner/test_known_answers.py", cwd=tmp_path / "source")
