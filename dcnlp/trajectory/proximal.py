"""The proximal term that holds an end on a mean orbit near its guess, in both kinds of shooting.

Along a mean orbit the cost is almost flat, but for a ripple that would draw Newton's method far.
The term is half a stiffness times the square of the end's move.
"""

from __future__ import annotations

from dcnlp.model.boundaries.base import Boundary, Role
from dcnlp.model.nondimensional import NondimensionalProblem

# In minimum time the term must not outweigh the thrust, so its stiffness is then at most the
# second number times the acceleration.
STIFFNESS, MAX_THRUST_SHARE = 3e-5, 0.3


def held_ends(scaled: NondimensionalProblem) -> list[Role]:
    """The ends on perturbed mean orbits. In minimum time, one is left to follow the thrust."""
    problem = scaled.problem
    ends: dict[Role, Boundary] = {"start": problem.start, "target": problem.target}
    if problem.objective == "time":
        del ends["target" if problem.target.free_phase else "start"]
    return [role for role, end in ends.items() if end.mean_elements and not scaled.field.keplerian]


def stiffness(scaled: NondimensionalProblem) -> float:
    if scaled.problem.objective == "time":
        return min(STIFFNESS, MAX_THRUST_SHARE * scaled.acceleration)
    return STIFFNESS
