"""The per-user folder of kernels, and the background process that compiles them.

Files are written whole and then renamed, and each ends in a digest of its contents, so that
two processes may share the folder and a damaged file is simply made again. A kernel is
found by a fingerprint of the package's source, so an upgrade never meets old code, and stored
under a digest of its own instructions, so an upgrade compiles only what it changed.
This module imports nothing from the package: it is also the compiling process's script. What
only compiling needs is imported late, to keep start-up short.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import platform
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca

# Without contraction, compiled code rounds exactly as the interpreter does.
FLAGS = ("-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
DIGEST_SIZE = hashlib.sha256().digest_size
COMPILE_SECONDS = 300
# The compiling process stays this long for more work, as a solve asks for kernels one by one.
LINGER_SECONDS = 2.0
# Files go at this age, and are made again if they are still wanted.
KEEP_SECONDS = 30 * 86400

_worker: threading.Thread | None = None


@functools.cache
def _fingerprint() -> str:
    """Where the package is, and the size and the age of each source, as Python's own cache has."""
    layers = (entry for entry in os.scandir(Path(__file__).parents[1]) if entry.is_dir())
    sources = (entry for layer in layers for entry in os.scandir(layer) if entry.name[-3:] == ".py")
    return _name(repr(sorted((s.path, s.stat().st_size, s.stat().st_mtime_ns) for s in sources)))


def _root() -> Path:
    if chosen := os.environ.get("DCNLP_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "dcnlp"


@functools.cache
def folder() -> Path | None:
    """The folder, or None if it cannot be made or others could write code into it."""
    try:
        path = _root().absolute() / f"kernels-{ca.__version__}-{sys.platform}-{platform.machine()}"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return path


def _name(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _index(where: Path, key: str) -> Path:
    return where / f"{_name(_fingerprint() + key)}.index"


def _stored(key: str, suffix: str) -> tuple[Path, bytes] | None:
    where = folder()
    if where is None or (name := _read(_index(where, key))) is None:
        return None
    path = where / (name.decode() + suffix)
    return None if (data := _read(path)) is None else (path, data)


def _read(path: Path) -> bytes | None:
    try:
        data = path.read_bytes()
        if hashlib.sha256(data[:-DIGEST_SIZE]).digest() == data[-DIGEST_SIZE:]:
            return data[:-DIGEST_SIZE]
        path.unlink()
    except OSError:
        pass
    return None


def _write(path: Path, data: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}.draft")
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(data + hashlib.sha256(data).digest())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def load_compiled(key: str) -> Any:
    """The compiled kernel, or None if there is no sound one yet."""
    stored = _stored(key, ".so")
    try:
        return ca.external("kernel", str(stored[0])) if stored else None
    except RuntimeError:
        return None


def load_or_build(key: str, build: Callable[[], Any]) -> Any:
    """The kernel for the interpreter. Its compilation is set going in the background."""
    if (where := folder()) is None:
        return build()
    if stored := _stored(key, ".casadi"):
        built = ca.Function.deserialize(stored[1].decode())
    else:
        built = build()
        text = built.serialize()
        _write(where / f"{_name(text)}.casadi", text.encode())
        _write(_index(where, key), _name(text).encode())
    _start_compiling(where)
    return built


def _compiler() -> list[str] | None:
    import shlex
    import shutil

    command = shlex.split(os.environ.get("CC", "cc"))
    return command if os.name == "posix" and command and shutil.which(command[0]) else None


def _start_compiling(where: Path) -> None:
    global _worker
    if (_worker and _worker.is_alive()) or not _compiler() or not os.access(where, os.W_OK):
        return
    import subprocess

    quiet = subprocess.DEVNULL

    def work() -> None:
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", __file__, str(where)]
            subprocess.call(command, stdin=quiet, stdout=quiet, stderr=quiet, process_group=0)
            # Had it met another at work, starting one for each kernel would be a waste.
            time.sleep(LINGER_SECONDS / 2)

    _worker = threading.Thread(target=work, daemon=True)
    _worker.start()


def _compile(source: Path, compiler: list[str]) -> None:
    import subprocess
    import tempfile

    if (data := _read(source)) is None:
        return
    generator = ca.CodeGenerator("kernel.c")
    generator.add(ca.Function.deserialize(data.decode()))
    with tempfile.TemporaryDirectory() as scratch:
        code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(generator.dump())
        command = [*compiler, *FLAGS, str(code), "-o", str(library), "-lm"]
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            subprocess.run(command, check=True, timeout=COMPILE_SECONDS, capture_output=True)
            _write(source.with_suffix(".so"), library.read_bytes())


def compile_pending(where: Path, *, linger: float = 0.0, wait: bool = True) -> None:
    """Compile each kernel in the folder that has no library yet, smallest first.

    If another process is at it, `wait` for that one, or else leave the work to it.
    """
    import fcntl

    compiler, tried, idle_since = _compiler(), set[Path](), time.monotonic()
    with (where / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return
        while compiler:
            waiting = [s for s in where.glob("*.casadi") if not s.with_suffix(".so").exists()]
            if fresh := set(waiting) - tried:
                tried.add(source := min(fresh, key=lambda path: path.stat().st_size))
                _compile(source, compiler)
                idle_since = time.monotonic()
            elif time.monotonic() >= idle_since + linger:
                return
            else:
                time.sleep(0.1)


def _remove_old_files(where: Path) -> None:
    for suffix in ("index", "casadi", "so", "draft"):
        for path in where.parent.glob(f"kernels-*/{'[0-9a-f]' * 24}*.{suffix}"):
            with contextlib.suppress(OSError):
                if time.time() > path.stat().st_mtime + KEEP_SECONDS:
                    path.unlink()


if __name__ == "__main__":
    os.nice(15)
    compile_pending(Path(sys.argv[1]), linger=LINGER_SECONDS, wait=False)
    _remove_old_files(Path(sys.argv[1]))
