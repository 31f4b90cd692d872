"""A local optimum that the search has found."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dcnlp.direct.collocation import Collocated
from dcnlp.guesses import boundary_arcs
from dcnlp.mechanics.layout import PRIMER
from dcnlp.model.errors import SolveError
from dcnlp.model.problem import Problem
from dcnlp.optimality import switching
from dcnlp.optimality.certificate import Examination
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import DEFAULT_TOL, Solution

# Costs without a mesh that differ by less than this share are the same.
COST_ROUNDING = 2e-9
# A smaller violation of the switching function may be a coarse mesh's own error, or with no mesh
# the solver's.
MESH_VIOLATION, MESHLESS_VIOLATION = 2e-3, 2e-6
DIRECT_SHOOTING = "direct shooting"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `solution`, with its mesh if collocation found it, and its `examination` once refined."""

    solution: Solution
    collocated: Collocated | None = None
    examination: Examination | None = None

    @classmethod
    def of(cls, collocated: Collocated) -> Candidate:
        return cls(collocated.solution(max(collocated.error, DEFAULT_TOL)), collocated)

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @property
    def arcs(self) -> Sequence[Arc]:
        return self.solution.working.arcs

    @property
    def cost(self) -> float:
        return self.solution.cost

    @property
    def burns(self) -> int:
        return structure.burn_count(self.arcs) + self.problem.scaled.parking_burns

    @property
    def meshed(self) -> bool:
        return any(arc.meshed for arc in self.arcs)

    @property
    def is_extremal(self) -> bool:
        """Whether shooting found it."""
        return self.solution.residual is not None

    @property
    def descended(self) -> bool:
        """Whether direct shooting found it, which leaves no arc to insert that `burns` allows."""
        return self.solution.method == DIRECT_SHOOTING

    @property
    def mesh_error(self) -> float:
        return self.collocated.error if self.collocated else 0.0

    @property
    def uncertainty(self) -> float:
        """How far the cost may be from that of the exact optimum."""
        error = (self.mesh_error + COST_ROUNDING) * abs(self.cost)
        if self.examination and not self.optimal and self.problem.objective == "fuel":
            # In a tiny manoeuvre, the miss that is allowed is a notable share of the delta-v.
            miss = self.examination.certificate.checks["target"].value or 0.0
            error += miss * self.problem.scaled.cost_unit
        return error

    @functools.cached_property
    def violations(self) -> list[switching.Violation]:
        """Where the switching function asks for another arc, beyond the error of the mesh."""
        if self.examination:
            return [each for each in self.examination.violations if each.required]
        limit = MESHLESS_VIOLATION
        if self.meshed:
            primer = max(abs(arc.points[..., PRIMER]).max() for arc in self.arcs)
            limit = max(MESH_VIOLATION, 3 * self.mesh_error) * min(primer, max(1, primer / 10))
        found = switching.violations(self.problem.scaled, self.arcs)
        return [each for each in found if each.required and limit < each.size < math.inf]

    @property
    def errs_along_bound(self) -> bool:
        """Whether its worst violation only asks for finer burns along a boundary arc."""
        return bool(boundary_arcs.along_bound(self.problem.scaled, self.arcs, self.violations[:1]))

    @property
    def flies(self) -> bool:
        return self.examination is not None and self.examination.certificate.flies

    @property
    def optimal(self) -> bool:
        """Whether it meets the necessary conditions, but for a burn that is not allowed."""
        if self.examination:
            return self.examination.certificate.verdict in ("optimal", "optimal_for_burns")
        full = self.burns == self.problem.burns or bool(self.problem.scaled.constrained_burns)
        return full or not self.violations

    def after(self, earlier: Candidate) -> Candidate:
        """With the iterations that led to an earlier optimum counted in."""
        if self.collocated and earlier.collocated:
            return Candidate.of(self.collocated.after(earlier.collocated))
        iterations = self.solution.iterations + earlier.solution.iterations
        return replace(self, solution=self.solution.replace(iterations=iterations))

    def within_burn_limit(self) -> Candidate:
        if self.burns > (self.problem.burns or math.inf):
            raise SolveError(f"It has {self.burns} burns, and burns={self.problem.burns}.")
        return self

    def without_vanished(self) -> Candidate:
        return Candidate.of(self.collocated.without_vanished()) if self.collocated else self

    def beats(self, other: Candidate) -> bool:
        return self.cost < other.cost - self.uncertainty - other.uncertainty

    def duplicates(self, other: Candidate) -> bool:
        """Whether it is the same optimum as `other`, or one of the same cost that is no simpler."""
        noise = max((self.uncertainty + other.uncertainty) / 3, other.uncertainty)
        no_simpler = self.burns >= other.burns and self.arcs[-1].end > 0.98 * other.arcs[-1].end
        return abs(self.cost - other.cost) <= noise and no_simpler

    def repeats(self, other: Candidate) -> bool:
        """Whether it has the same burns and the same cost, so that a change led back to it."""
        return self.burns == other.burns and not (self.beats(other) or other.beats(self))

    def __str__(self) -> str:
        figures = f"{self.burns} burns, cost {self.cost:.8g}"
        if self.examination is None:
            return figures
        failed = ", ".join(self.examination.certificate.failed)
        return f"{figures}, fails {failed}" if failed else f"{figures}, certified"
