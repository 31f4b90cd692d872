"""The per-user folder of kernels: where it is, how its files are written, and its size.

Files are written whole and then renamed, and each ends in a digest of its contents, so that
two processes may share the folder and a damaged file is simply made again.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import threading
from pathlib import Path

import casadi as ca

from dcnlp.numerics import quiet

DIGEST_SIZE = hashlib.sha256().digest_size
# The cap on the cache's size, unless DCNLP_CACHE_MB gives another.
DEFAULT_CAP_MB = 1000.0
# Pruning leaves this share of the cap free, and is done again once half of that has been written.
FREE_SHARE = 0.2
# A file takes at least this much of a disk.
BLOCK_BYTES = 4096
# Nothing else is ever deleted.
OWN_FILE = re.compile(r"([0-9a-f]{24})\.(index|casadi|so|seconds|failed|[-0-9]+\.draft)")

_written_since_pruning: int | None = None


def hashed_name(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:24]


def _root() -> Path:
    if chosen := os.environ.get("DCNLP_CACHE"):
        return Path(chosen).expanduser()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(base).expanduser() / "dcnlp"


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
        quiet.warn(
            f"The kernel cache {path} is not used, since other users could write code into it. "
            "Solves are slower without it. Make it yours alone (chmod go-w), or set DCNLP_CACHE.",
            stacklevel=1,
        )
        return None
    return path


def read(path: Path) -> bytes | None:
    """A file's contents, unless it is missing or damaged."""
    try:
        data = path.read_bytes()
        if hashlib.sha256(data[:-DIGEST_SIZE]).digest() == data[-DIGEST_SIZE:]:
            return data[:-DIGEST_SIZE]
        path.unlink()
    except OSError:
        pass
    return None


def mark_used(path: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(path)


def write(path: Path, data: bytes) -> None:
    """Write a file if that is possible, and keep the cache within its cap."""
    global _written_since_pruning
    draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}.draft")
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(data + hashlib.sha256(data).digest())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    written, cap = (_written_since_pruning or 0) + len(data) + BLOCK_BYTES, _cap_bytes()
    if _written_since_pruning is None or written > cap * FREE_SHARE / 2:
        _prune(path.parents[1], cap * (1 - FREE_SHARE))
        written = 0
    _written_since_pruning = written


def _cap_bytes() -> float:
    try:
        megabytes = float(os.environ.get("DCNLP_CACHE_MB", ""))
    except ValueError:
        megabytes = DEFAULT_CAP_MB
    return 1e6 * (megabytes if megabytes >= 0 else DEFAULT_CAP_MB)


def _prune(root: Path, most_bytes: float) -> None:
    """Delete the kernels that were used longest ago, for any version of CasADi.

    A kernel's files go together, or its source would be compiled again for nobody.
    """
    kernels: dict[str, list[tuple[float, int, str]]] = {}
    for each in root.glob("kernels-*"):
        with contextlib.suppress(OSError), os.scandir(each) as entries:
            for entry in entries:
                if own := OWN_FILE.fullmatch(entry.name):
                    with contextlib.suppress(OSError):
                        status = entry.stat()
                        file = status.st_mtime, max(status.st_size, BLOCK_BYTES), entry.path
                        kernels.setdefault(own[1], []).append(file)
    total = 0
    for files in sorted(kernels.values(), key=max, reverse=True):
        total += sum(size for _, size, _ in files)
        if total > most_bytes:
            for _, _, path in files:
                with contextlib.suppress(OSError):
                    os.unlink(path)
