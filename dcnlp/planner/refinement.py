"""Refining a mesh until the certificate finds the answer accurate."""

from __future__ import annotations

from dcnlp.direct.collocation import Collocated, refined
from dcnlp.model.solution import Solution
from dcnlp.optimality.certificate import Examination, examine

# Long coasts enlarge an error many times, so a first mesh aims this far below the tolerance.
FIRST_AIM = 0.15
MOST_ROUNDS = 7
MOST_SEGMENTS = 120_000
# The checks that a finer mesh can mend, whatever the structure.
ACCURACY = ("target", "constraints", "dynamics", "adjoint", "primer", "hamiltonian")


def judged(solution: Solution) -> tuple[Solution, Examination]:
    """The solution with its certificate."""
    examination = examine(solution)
    return solution.replace(certificate=examination.certificate), examination


def shortfall(examination: Examination) -> float:
    """The factor by which the worst check of accuracy passes its limit."""
    checks = examination.certificate.checks
    return max((checks[name].value or 0) / checks[name].limit for name in ACCURACY)


def accurate(
    found: Collocated, tol: float, *, tidy: bool = False
) -> tuple[Collocated, Solution, Examination]:
    """The same arcs on a mesh fine enough for `tol`, or as near to it as refinement gets.

    With `tidy`, arcs that vanish are dropped.
    """
    aim, before = FIRST_AIM * tol, float("inf")
    for left in reversed(range(MOST_ROUNDS)):
        if found.error > aim or found.uncut:
            found = refined(found, aim)
            found = found.without_vanished() if tidy else found
        if left and found.segments < MOST_SEGMENTS and (found.error > 4 * aim or found.uncut):
            continue
        solution, examination = judged(found.solution(tol))
        excess = shortfall(examination)
        if excess <= 1 or excess > before / 1.2 or not 0 < found.segments < MOST_SEGMENTS:
            break
        aim, before = min(aim, found.error) / min(4 * excess, 1e3), excess
    return found, solution, examination
