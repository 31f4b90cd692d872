"""Newton's step for a quickest flight with both its ends held, and its sensitivities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcnlp.indirect import pontryagin
from dcnlp.indirect.costate_steps import Linearisation
from dcnlp.mechanics.layout import POINT_SIZE, TIME
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import state_and_costate


class HeldStep(NamedTuple):
    """Newton's `step` between fixed places, which reaches the target only with more thrust.

    It `lacks` that thrust for so long, which would give this change of the elements: `missing`.
    For changes of the elements at the start and then at the end, `curvature` is minus the Jacobian
    of their costates, and `delays` is the gradient of the time of flight. `flexibility` is the time
    that a unit rise in the price of time saves.
    """

    step: Array
    lacks: float
    missing: Array
    curvature: Array
    delays: Array
    flexibility: float


def element_indices(linear: Linearisation) -> Array:
    """The indices of the variables that only thrust changes much: all but the angle and time."""
    return np.delete(np.arange(linear.dynamics.representation.size - 1), linear.angle)


def thrust_effects(linear: Linearisation, points: Array) -> Array:
    """The rates in time at which thrust along the primer changes the elements."""
    dynamics, parameters = linear.dynamics, linear.scaled.parameters
    augmented = np.hstack(state_and_costate(dynamics, points, parameters))
    on, off = (
        pontryagin.rates(dynamics, each)(augmented, parameters)[0] for each in ("free", "off")
    )
    time, elements = [dynamics.representation.size - 1], element_indices(linear)
    return np.asarray(on[:, elements] / on[:, time] - off[:, elements] / off[:, time])


def _last_revolution_effect(linear: Linearisation, arcs: Sequence[Arc]) -> Array:
    burns = [arc.points.reshape(-1, POINT_SIZE) for arc in arcs if arc.kind == "burn"]
    points = np.vstack(burns)
    last = points[points[:, TIME] > points[-1, TIME] - structure.period(points[-1])]
    return np.asarray(thrust_effects(linear, last).mean(axis=0))


def step_with_held_ends(linear: Linearisation, arcs: Sequence[Arc]) -> HeldStep:
    """The step about these arcs. Thrust like that of their last revolution makes up for any lack.

    The size of the costates is held too.
    """
    effect = _last_revolution_effect(linear, arcs)
    elements, size = element_indices(linear), linear.dynamics.representation.size
    # The defects of the first segment and of the last take a change of the elements.
    defects = np.array([linear.by_arc[0].nodes[1, elements], linear.ends[1, elements]])
    responses = np.column_stack([linear.response(row, 1.0) for row in defects.ravel()])
    costates, held = linear.ends[:, size + elements], [linear.scaled.problem.start.free_phase, True]
    free = np.column_stack([linear.by_slope[:, held], responses[:, len(effect) :] @ effect])

    def to_hold(steps: Array) -> Array:
        return np.vstack([steps[linear.places[held]], effect @ steps[costates[1]]])

    steps = np.column_stack([linear.step, responses, linear.by_price_of_time])
    amounts = np.linalg.solve(to_hold(free), -to_hold(steps))
    steps += free @ amounts
    slopes, lacks = steps[costates.ravel(), 1:-1], float(amounts[-1, 0])
    values, axes = np.linalg.eigh(-(slopes + slopes.T) / 2)
    curvature, times = axes * values.clip(0) @ axes.T, steps[linear.final_time]
    newton = linear.at_fixed_angles(steps[:, 0])
    return HeldStep(newton, lacks, lacks * effect, curvature, times[1:-1], max(-times[-1], 1e-9))
