"""The kernel cache, as separate processes meet it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dcnlp

PROGRAM = """
import sys, casadi as ca
from dcnlp.numerics import cache
from dcnlp.numerics.kernels import function, kernel
built = []
@kernel
def wave():
    built.append(True)
    x = ca.SX.sym("x")
    return function([x], [ca.sin(x) * ca.exp(x) / 3])
print(float(wave()(0.7)[0][0, 0]).hex(), bool(built), wave().compiled)
if sys.argv[1:]:
    cache.compile_pending(cache.folder())
"""


def start(folder, *arguments, cwd=None, **variables):
    variables = os.environ | {"DCNLP_CACHE": str(folder)} | variables
    command = [sys.executable, "-c", PROGRAM, *arguments]
    return subprocess.Popen(
        command, env=variables, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def run(*arguments, **options):
    """The kernel's value, whether it had to be built, and whether it ran compiled."""
    return start(*arguments, **options).communicate()[0].split()


@pytest.fixture(scope="module")
def value():
    """The interpreter's answer with no folder at all."""
    found, built, compiled = run(Path(__file__) / "not a folder")
    assert (built, compiled) == ("True", "False")
    return found


def test_without_a_compiler_the_kernel_is_kept_and_interpreted(tmp_path, value):
    assert run(tmp_path, "compile", CC="no-such-compiler") == [value, "True", "False"]
    assert run(tmp_path, CC="no-such-compiler") == [value, "False", "False"]


def test_two_processes_share_a_folder_and_damage_is_mended(tmp_path, value):
    compiles = str(shutil.which(os.environ.get("CC", "cc")) is not None)
    pair = [start(tmp_path, "compile") for _ in range(2)]
    assert [each.communicate()[0].split()[0] for each in pair] == [value] * 2
    assert run(tmp_path) == [value, "False", compiles]
    for path in tmp_path.glob("*/*.*"):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert run(tmp_path, "compile") == [value, "True", "False"]
    assert run(tmp_path) == [value, "False", compiles]


def test_a_new_version_builds_its_kernels_again(tmp_path, value):
    run(tmp_path / "cache", CC="")
    package = shutil.copytree(Path(dcnlp.__file__).parent, tmp_path / "dcnlp")
    with (package / "mechanics" / "kepler.py").open("a") as source:
        source.write("\n")
    assert run(tmp_path / "cache", cwd=tmp_path, CC="") == [value, "True", "False"]
