"""What a command says while it works. All of it goes to standard error."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator


def say(kind: str, message: object) -> None:
    print(f"dcnlp: {kind}: {message}", file=sys.stderr)


@contextlib.contextmanager
def progress(verbose: bool) -> Iterator[Callable[[str], None] | None]:
    """Where to report what is tried: a line each if `verbose`, or one live line on a terminal."""
    if verbose:
        began = time.monotonic()
        yield lambda line: print(f"{time.monotonic() - began:7.2f} s  {line}", file=sys.stderr)
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Solving") as status:
            yield lambda line: status.update(Text(line))
    else:
        yield None
