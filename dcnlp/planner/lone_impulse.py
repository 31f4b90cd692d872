"""The best costates for a flight of one impulse, under any forces and rules.

One impulse fixes fewer conditions than there are costates, so a linear family of them meets the
equations of an extremal. Only those of the lowest primer peak can show that it is optimal.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcnlp.mechanics.layout import COSTATE, MOTION_COSTATE, POINT_SIZE, PRIMER, TIME
from dcnlp.model.errors import SolveError
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.minimax import minimax
from dcnlp.optimality.free_coasts import free_parts
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.refinement import solve_extremal
from dcnlp.trajectory.arcs import Arc, Trajectory
from dcnlp.trajectory.tracks import meshed_coast

# The family is found by shooting again, from costates that are nudged by this in so many ways.
NUDGE, NUDGES = 1e-3, 3
# A change of the primer below this, or below that share of the largest, is the solver's error.
MIN_CHANGE, MIN_SHARE = 1e-7, 1e-3
# Next to the impulse, the primer's size is 1 for the whole family, up to this error.
THRESHOLD_ERROR = 2e-6
# A Keplerian coast is sampled in segments of this many radians.
COAST_STEP = 0.2


def applies(found: Candidate) -> bool:
    scaled = found.problem.scaled
    lone = scaled.impulsive and found.burns == 1 and not scaled.patched_conics
    return lone and found.is_extremal and found.problem.objective == "fuel"


def with_lowest_primer(found: Candidate) -> Candidate:
    """The same extremal with the costates of the lowest primer peak, or else a `SolveError`."""
    problem, arcs, tol = found.problem, found.arcs, found.solution.tol
    nudges = NUDGE * np.random.default_rng(0).normal(size=(NUDGES, 6))
    shots = [solve_extremal(problem, _nudged(arcs, nudge), tol) for nudge in nudges]
    flights = [Trajectory(arcs), *(shot.working for shot in shots)]

    def costates_and_changes(times: Array) -> tuple[Array, Array]:
        own, *others = (flight.at(times) for flight in flights)
        return own, np.stack(others, axis=-1) - own[..., None]

    own, changes = costates_and_changes(_free_times(found))
    _, sizes, axes = np.linalg.svd(changes[:, PRIMER].reshape(-1, NUDGES), full_matrices=False)
    kept = sizes > max(MIN_CHANGE * len(own) ** 0.5, MIN_SHARE * sizes.max(initial=0))
    if not kept.any():
        raise SolveError("The costates are unique.")
    basis = axes[kept].T / sizes[kept]
    # Nothing is gained below the threshold, and to seek it would leave no room for error.
    offsets = np.vstack([own[:, PRIMER], [1 + THRESHOLD_ERROR, 0, 0]])
    slopes = np.pad(changes[:, PRIMER] @ basis, [(0, 1), (0, 0), (0, 0)])
    weights, best = basis @ minimax(offsets, slopes), []
    for arc in arcs:
        points = arc.points.copy()
        change = costates_and_changes(points[..., TIME].ravel())[1] @ weights
        points[..., COSTATE] += change.reshape(points.shape)[..., COSTATE]
        best.append(Arc(arc.kind, points))
    return Candidate(solve_extremal(problem, best, tol))


def _nudged(arcs: Sequence[Arc], nudge: Array) -> list[Arc]:
    change = np.zeros(POINT_SIZE)
    change[MOTION_COSTATE] = nudge
    return [Arc(arc.kind, arc.points + change) for arc in arcs]


def _free_times(found: Candidate) -> Array:
    """Times on the coasts at which the problem would allow another impulse."""
    coasts = [arc for arc in found.arcs if arc.kind == "coast"]
    parts = [part for own in free_parts(found.problem.scaled, found.arcs, coasts) for part in own]
    meshed = [part if part.meshed else meshed_coast(part, COAST_STEP) for part in parts]
    return np.concatenate(
        [[found.arcs[0].start], *(arc.points[..., TIME].ravel() for arc in meshed)]
    )
