"""The names of a problem's units, for tables, axes and files."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dcnlp.model.bodies import EARTH, MARS, MOON, SUN, VENUS, Body, ThreeBody
from dcnlp.model.problem import Problem

HOUR, DAY = 3600.0, 86400.0
# Published values of one body's mu agree to much better than this.
SAME_MU = 1e-3


@dataclass(frozen=True)
class Units:
    """km and s where the problem shows it, and else the body's own distance and time units."""

    length: str
    time: str

    @classmethod
    def of(cls, problem: Problem) -> Units:
        body = problem.body
        metric = isinstance(body, Body) and (problem.engine.physical or built_in(body))
        return KM_S if metric else cls("DU", "TU")

    @property
    def speed(self) -> str:
        return f"{self.length}/{self.time}"

    def clock(self, longest: float) -> tuple[float, str]:
        """The size and the name of a unit in which times up to `longest` read well."""
        if self != KM_S or longest < 2 * HOUR:
            return 1.0, self.time
        return (HOUR, "h") if longest < 3 * DAY else (DAY, "d")


KM_S = Units("km", "s")


def built_in(body: Body | ThreeBody) -> Body | None:
    """The built-in body that has this one's mu, in km and s."""
    known = (SUN, VENUS, EARTH, MOON, MARS)
    return next((each for each in known if math.isclose(each.mu, body.mu, rel_tol=SAME_MU)), None)


def one_line(name: str) -> str:
    """A user's name without its line breaks and control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())
