"""The record of a search: every attempt, and how it ended."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from dcnlp.guesses.continuation import Infeasible
from dcnlp.guesses.impulses import NoOptimum
from dcnlp.model.errors import SolveError
from dcnlp.trajectory.solution import Solution

Result = TypeVar("Result")


@dataclass
class Log:
    """Lines for `progress` and for a `SolveError`.

    `closest` is a flight that came near, and `infeasibility` the known reason why none may exist.
    """

    progress: Callable[[str], object] | None = None
    lines: list[str] = field(default_factory=list)
    closest: Solution | None = None
    infeasibility: Infeasible | None = None

    @property
    def is_infeasible(self) -> bool:
        return self.infeasibility is not None and self.infeasibility.conclusive

    def write(self, line: str) -> None:
        self.lines.append(line)
        if self.progress:
            self.progress(line)

    def nested(self) -> Log:
        """The log of a neighbouring problem's search, whose lines appear indented in this one."""
        return Log(lambda line: self.write(f"  {line}"))

    def attempt(self, name: str, work: Callable[[], Result]) -> Result | None:
        """The result of `work`, or None if it fails. Either outcome is logged."""
        result = self.guard(name, work)
        if result is not None:
            self.write(f"{name}: {result}")
        return result

    def first_success(self, methods: Iterable[tuple[str, Callable[[], Result]]]) -> Result | None:
        """The result of the first of these named attempts that does not fail."""
        return next(filter(None, itertools.starmap(self.attempt, methods)), None)

    def next_guess(self, guesses: Iterator[Result]) -> Result | None:
        """The next item of a source, or None if it has ended or fails."""
        return self.guard("guessing", lambda: next(guesses, None))

    def guard(self, name: str, work: Callable[[], Result]) -> Result | None:
        """A failure, or a numerical fault such as a NaN, ends only this piece of work."""
        try:
            return work()
        except NoOptimum:
            raise
        except Infeasible as error:
            self.infeasibility = error
            self.write(f"{name}: {error}")
        except SolveError as error:
            self.closest = self.closest or error.best
            self.write(f"{name}: {error}")
        except (ArithmeticError, IndexError, ValueError) as error:
            self.write(f"{name}: a numerical fault ({type(error).__name__}: {error})")
        return None
