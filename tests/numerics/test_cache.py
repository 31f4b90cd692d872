"""The kernel cache, as separate processes meet it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import casadi as ca
import pytest

import dcnlp
from dcnlp.numerics import cache, cache_files, compiler, kernels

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


def test_nothing_is_stored_once_the_package_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "_fingerprint", lambda: "that of the upgrade")
    assert cache.load_or_build("key", lambda: "the kernel") == "the kernel"
    assert not list(tmp_path.iterdir())


def test_the_cap_holds_and_the_kernels_in_use_stay(tmp_path, monkeypatch):
    monkeypatch.setenv("DCNLP_CACHE_MB", "0.2")
    monkeypatch.setattr(cache_files, "_written_since_pruning", None)
    (folder := tmp_path / "kernels-1").mkdir()
    (folder / "notes.so").write_text("not ours")
    paths = [folder / f"{k:024x}.so" for k in range(60)]
    for k, path in enumerate(paths):
        cache_files.write(path, bytes(10_000))
        os.utime(path, (k, k))
        cache_files.mark_used(paths[0])
        assert sum(each.stat().st_size for each in folder.iterdir()) <= 200_000
    assert paths[0].exists() and paths[-1].exists() and (folder / "notes.so").exists()


@pytest.fixture
def pending(tmp_path):
    """A folder with two kernels to compile."""
    (folder := tmp_path / "kernels-1").mkdir()
    x = ca.SX.sym("x")
    for k in range(2):
        text = ca.Function("kernel", [x], [x + k]).serialize()
        cache_files.write(folder / f"{k:024x}.casadi", text.encode())
    return folder


@pytest.mark.skipif(os.name != "posix", reason="Kernels are compiled on POSIX only.")
@pytest.mark.parametrize("ending", ["exit 1", "sleep 600 & wait"])
def test_a_bad_compiler_is_tried_once_and_leaves_no_process(pending, monkeypatch, ending):
    log = pending.parent / "log"
    os.mkfifo(log)
    reader = os.open(log, os.O_RDONLY | os.O_NONBLOCK)
    monkeypatch.setenv("CC", f"sh -c 'exec >{log}; echo called; {ending}'")
    monkeypatch.setattr(cache, "TEST_SECONDS", 1.0)
    cache.compile_pending(pending)
    cache.compile_pending(pending)
    os.set_blocking(reader, True)
    # The pipe ends only when the compiler and its own child have.
    with open(reader) as calls:
        assert calls.read() == "called\n"


@pytest.mark.skipif(os.name != "posix", reason="Kernels are compiled on POSIX only.")
def test_the_kernel_that_has_kept_the_interpreter_busy_is_compiled_first(tmp_path, monkeypatch):
    (folder := tmp_path / "kernels-1").mkdir()
    monkeypatch.setattr(cache, "folder", lambda: folder)
    monkeypatch.setattr(cache, "_usable_compiler", lambda where: None)
    monkeypatch.setattr(kernels, "RECORD_SECONDS", 0.0)
    monkeypatch.setattr(cache, "UNRECORDED_SECONDS", 1e-12)
    x, order = ca.SX.sym("x", 50), []
    kernels.Kernel("small", lambda: kernels.function([x[0]], [x[0] + 1]))
    kernels.Kernel("large", lambda: kernels.function([x], [ca.sin(x)]))([0.0] * 50)
    monkeypatch.setattr(cache, "_usable_compiler", lambda where: ["cc"])
    monkeypatch.setattr(compiler, "build_library", lambda *_: b"library")
    monkeypatch.setattr(
        cache, "_compile", lambda source, _: not order.append(source.stat().st_size)
    )
    cache.compile_pending(folder)
    assert len(order) == 2 and order[0] > order[1]


@pytest.mark.skipif(compiler.command() is None, reason="There is no compiler.")
def test_a_busy_kernel_is_compiled_while_the_process_of_low_priority_is_held_up(
    tmp_path, monkeypatch
):
    import fcntl

    (folder := tmp_path / "kernels-1").mkdir()
    monkeypatch.setattr(cache, "folder", lambda: folder)
    monkeypatch.setattr(cache, "_workers", {})
    x = ca.SX.sym("x")
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        kernels.Kernel("idle", lambda: kernels.function([x], [x + 1]))
        kernels.Kernel("busy", lambda: kernels.function([x], [x + 2]))
        cache.record_interpreting("busy", 1.0)
        cache._workers[True].join()
    assert cache.load_compiled("busy")(1) == 3
    assert cache.load_compiled("idle") is None


@pytest.mark.parametrize(("name", "setting"), [("DCNLP_COMPILE", "0"), ("CC", "o'brien-cc")])
def test_compiling_is_off_when_asked_or_when_cc_is_unreadable(monkeypatch, name, setting):
    monkeypatch.setenv(name, setting)
    assert compiler.command() is None


@pytest.mark.skipif(os.name != "posix", reason="Permissions are checked on POSIX only.")
def test_a_tilde_is_the_home_and_a_folder_open_to_others_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DCNLP_CACHE", "~/k")
    folder = cache_files.folder.__wrapped__()
    assert folder.parent == tmp_path / "k"
    folder.chmod(0o770)
    with pytest.warns(UserWarning, match="chmod"):
        assert cache_files.folder.__wrapped__() is None
