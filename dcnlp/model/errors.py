"""The ways in which a call can fail."""

from __future__ import annotations

from typing import Any


class ProblemError(ValueError):
    """Bad input. The message names the argument, its value and the remedy."""


class SolveError(RuntimeError):
    """Nothing flyable was found. `best` holds the closest `Solution`, if there was one."""

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best
