"""Kernels kept between processes, and the background processes that compile them.

A kernel is found by a fingerprint of the package's source, so an upgrade never meets old code.
It is stored under a digest of its own instructions, so an upgrade compiles only what it changed.

One process of low priority compiles every kernel. On a busy machine it hardly runs, so a second
one of normal priority takes the urgent kernels: those that keep the interpreter busy.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import casadi as ca

from dcnlp.numerics import cache_files, compiler
from dcnlp.numerics.c_code import c_code
from dcnlp.numerics.cache_files import folder as folder
from dcnlp.numerics.cache_files import hashed_name

# The longest wait for a kernel to compile, and for the one line that tests the compiler.
COMPILE_SECONDS, TEST_SECONDS = 300.0, 20.0
# A larger kernel stays interpreted. On one of 22 MB, gcc 12 took 1 GB and 70 s.
MAX_COMPILED_BYTES = 32_000_000
# A compiler or a kernel that has failed is left alone this long.
RETRY_SECONDS = 3600.0
# The compiling process stays this long for more work, as a solve asks for kernels one by one.
LINGER_SECONDS = 2.0
# Any kernel is taken to have had this long on the interpreter, beyond what is recorded of it.
UNRECORDED_SECONDS = 0.01
# A kernel is urgent once it has had this long on the interpreter, plus this long for each byte:
# about a quarter of the time that it takes to compile.
URGENT_SECONDS, URGENT_SECONDS_PER_BYTE = 0.15, 5e-7

_BACKGROUND = """
import os, pathlib, sys
where, urgent = pathlib.Path(sys.argv[1]), sys.argv[2] == "True"
os.nice(0 if urgent else 15)
sys.path[:] = sys.argv[3:]
from dcnlp.numerics import cache
cache.compile_pending(where, linger=cache.LINGER_SECONDS, wait=False, urgent=urgent)
"""

# The threads that wait for the compiling processes, by whether their kernels are urgent.
_workers: dict[bool, threading.Thread] = {}


def _stamps(package: str) -> Iterator[tuple[str, int, int]]:
    """The path, the size and the age of each source, as Python's own cache has them."""
    for entry in list(os.scandir(package)):
        if entry.name.endswith(".py"):
            yield entry.path, entry.stat().st_size, entry.stat().st_mtime_ns
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _stamps(entry.path)


def _fingerprint() -> str:
    try:
        stamps = list(_stamps(str(Path(__file__).parents[1])))
    except OSError:
        # The package is in an archive, or is being replaced. No other process shares its index.
        return os.urandom(12).hex()
    return hashed_name(repr(sorted(stamps)))


_IMPORTED_SOURCE = _fingerprint()


def _index(where: Path, key: str) -> Path:
    return where / f"{hashed_name(_IMPORTED_SOURCE + key)}.index"


def _stored(key: str, suffix: str) -> tuple[Path, bytes] | None:
    where = folder()
    if where is None or (name := cache_files.read(index := _index(where, key))) is None:
        return None
    path = where / (name.decode() + suffix)
    if (data := cache_files.read(path)) is None:
        return None
    cache_files.mark_used(index)
    cache_files.mark_used(path)
    return path, data


def load_compiled(key: str) -> Any:
    """The compiled kernel, or None if there is no undamaged one yet."""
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
        if _fingerprint() != _IMPORTED_SOURCE:
            # The package has been upgraded since it was imported, so this may be of either version.
            return built
        text = built.serialize()
        name = hashed_name(text)
        cache_files.write(where / f"{name}.casadi", text.encode())
        cache_files.write(_index(where, key), name.encode())
    _start_compiling(where)
    return built


def record_interpreting(key: str, seconds: float) -> None:
    """Add to the time that a kernel has taken on the interpreter, so that it is compiled sooner."""
    if (where := folder()) and (name := cache_files.read(_index(where, key))):
        source = where / f"{name.decode()}.casadi"
        total = _interpreted_seconds(source) + seconds
        cache_files.write(source.with_suffix(".seconds"), str(total).encode())
        if _is_urgent(source):
            _start_compiling(where, urgent=True)


def _interpreted_seconds(source: Path) -> float:
    return float(cache_files.read(source.with_suffix(".seconds")) or 0)


def _is_urgent(source: Path) -> bool:
    return _interpreted_seconds(source) > URGENT_SECONDS + URGENT_SECONDS_PER_BYTE * _size(source)


def _priority(source: Path) -> float:
    """The time that compiling would save, over the time that it takes, to within a factor."""
    return (_interpreted_seconds(source) + UNRECORDED_SECONDS) / max(_size(source), 1)


def _failure_record(where: Path, command: list[str], kernel: str = "") -> Path:
    """The file that says that this compiler has failed: on this kernel, or else on anything."""
    return where / f"{hashed_name(repr(command) + kernel)}.failed"


def _failed_lately(record: Path) -> bool:
    try:
        return time.time() < record.stat().st_mtime + RETRY_SECONDS
    except OSError:
        return False


def _usable_compiler(where: Path) -> list[str] | None:
    command = compiler.command()
    return None if command is None or _failed_lately(_failure_record(where, command)) else command


def _start_compiling(where: Path, *, urgent: bool = False) -> None:
    if urgent in _workers and _workers[urgent].is_alive():
        return
    if not (_usable_compiler(where) and os.access(where, os.W_OK)):
        return
    import subprocess

    nowhere = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _BACKGROUND, *map(str, [where, urgent, *sys.path])]

    def work() -> None:
        with contextlib.suppress(OSError):
            subprocess.call(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, process_group=0)
            # It ends at once if another process is compiling. This pause keeps each further
            # kernel from starting one more in vain.
            time.sleep(LINGER_SECONDS / 2)

    _workers[urgent] = threading.Thread(target=work, daemon=True)
    _workers[urgent].start()


def compile_pending(
    where: Path, *, linger: float = 0.0, wait: bool = True, urgent: bool = False
) -> None:
    """Compile each kernel, or each `urgent` one, that has no library yet, the most rewarding first.

    If another process is at it, `wait` for that one, or else leave the work to it. The first
    failure is recorded, and ends the work.
    """
    import fcntl

    with (where / ("urgent-lock" if urgent else "lock")).open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return
        if (command := _usable_compiler(where)) is None:
            return
        if not compiler.build_library(command, "int kernel(void) { return 0; }\n", TEST_SECONDS):
            cache_files.write(_failure_record(where, command), b"")
            return
        tried, idle_since = set[Path](), time.monotonic()
        while True:
            fresh = set(_pending(where, command)) - tried
            if fresh := set(filter(_is_urgent, fresh)) if urgent else fresh:
                tried.add(source := max(fresh, key=_priority))
                if not _compile(source, command):
                    cache_files.write(_failure_record(where, command, source.stem), b"")
                    return
                idle_since = time.monotonic()
            elif time.monotonic() >= idle_since + linger:
                return
            else:
                time.sleep(0.1)


def _pending(where: Path, command: list[str]) -> list[Path]:
    return [
        source
        for source in where.glob("*.casadi")
        if not source.with_suffix(".so").exists()
        and _size(source) <= MAX_COMPILED_BYTES
        and not _failed_lately(_failure_record(where, command, source.stem))
    ]


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _compile(source: Path, command: list[str]) -> bool:
    """Write a kernel's library beside its source. It is False if the compiler fails."""
    if (data := cache_files.read(source)) is None:
        return True
    code = c_code(ca.Function.deserialize(data.decode()))
    library = compiler.build_library(command, code, COMPILE_SECONDS)
    if library:
        cache_files.write(source.with_suffix(".so"), library)
    return bool(library)
