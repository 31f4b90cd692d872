"""Engine-off regions as the averaged equations see them: a smooth share of thrust by longitude.

With the Sun at an angle beta from the orbit's plane, and a shadow of angular radius b, an eclipse
reaches w either side of the point opposite the Sun, where cos w = cos b / cos beta. Its edges are
blurred over the spacing of the longitudes, which keeps its length. So are those of a user's own
regions. This serves for a guess only.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr, local_axes
from dcnlp.mechanics.layout import POSITION, TIME, VELOCITY
from dcnlp.mechanics.representations import Equinoctial, Representation
from dcnlp.mechanics.shadow import SHADOWS
from dcnlp.model.bodies import SUN
from dcnlp.model.conditions import Formula
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.shadow import sunlit_constraint
from dcnlp.numerics.kernels import Array, function, kernel

# The standard deviation of an edge, in radians. At 0.6 of the spacing of 24 longitudes, their sum
# varies by under 1e-3 of a spacing as the shadow moves past them.
EDGE_BLUR = 0.6 * math.tau / 24
# The start of a season, where w grows as a square root, is blurred over a share of b between these.
MIN_SEASON_BLUR, MAX_SEASON_BLUR = 0.01, 0.12
# This much light is left in the shadow, so that the steering there stays determined. The shadow
# is widened to make up for it.
LEAST_LIGHT = 0.02
# The edge of a region that runs along the orbit is blurred over this much of its residual.
MIN_SPREAD = 3e-3


def shadow_parameters(scaled: NondimensionalProblem, x: Array) -> Array:
    """A row for each of a flight's vectors, with a season's start blurred over their spacing.

    More blur would shade up to a tenth of an orbit that stays just outside the shadow.
    """
    if not (sun := _sun(scaled, x[:, -1])).size:
        return sun
    h, k = x[:, 3:5].T
    normals = np.column_stack([2 * k, -2 * h, 1 - h**2 - k**2]) / (1 + h**2 + k**2)[:, None]
    sin_b = (scaled.problem.body.radius / scaled.frame.length / x[:, 0]).clip(max=1)
    beta = np.arcsin(abs((normals * sun[:, :3]).sum(axis=1)).clip(max=1))
    blur = 2 * np.mean(abs(np.gradient(beta - np.arcsin(sin_b))) / sin_b)
    return np.column_stack([sun, np.full(len(x), blur.clip(MIN_SEASON_BLUR, MAX_SEASON_BLUR))])


def _sun(scaled: NondimensionalProblem, times: Array) -> Array:
    """A row for each time, with the Sun's motion near it. It is empty without `Sunlit`."""
    if (sunlit := sunlit_constraint(scaled.problem)) is None:
        return np.empty((len(times), 0))
    step, ephemeris = 1e-4 * scaled.horizon, scaled.ephemeris("sun")
    times = times.clip(0, scaled.horizon)
    now, later = ephemeris.at(times), ephemeris.at(times + step)
    distance = np.linalg.norm(now, axis=1, keepdims=True)
    ahead = later / np.linalg.norm(later, axis=1, keepdims=True) - now / distance
    turn = np.linalg.norm(ahead, axis=1, keepdims=True)
    widening = SHADOWS[sunlit.shadow] * SUN.radius / scaled.frame.length / distance
    radius = np.full(len(times), scaled.problem.body.radius / scaled.frame.length)
    return np.column_stack([now / distance, ahead / turn, turn / step, times, radius, widening])


def _sunlight(state: Expr, parameters: Expr) -> Expr:
    """The share of full thrust that a Cartesian state may use, from its `shadow_parameters`."""
    if not parameters.numel():
        return 1
    rate, time, radius, widening, season_blur = ca.vertsplit(parameters[6:])
    turn = rate * (state[TIME] - time)
    sun = parameters[:3] * ca.cos(turn) + parameters[3:6] * ca.sin(turn)
    radial, transverse, sin_beta = ca.vertsplit(
        local_axes(state[POSITION], state[VELOCITY]).T @ sun
    )
    b = ca.asin(ca.fmin(radius / ca.norm_2(state[POSITION]), 0.995)) + widening
    # w = atan2(sin b sqrt(y), cos b), with a smooth stand-in for sqrt(max(y, 0)).
    y, blur = 1 - (sin_beta / ca.sin(b)) ** 2, season_blur * ca.cos(b)
    root = blur * ca.log1p(ca.exp(ca.fmin(y / blur, 300))) / (y**2 + blur**2) ** 0.25
    w = ca.atan2(ca.sin(b) * root, ca.cos(b)) / (1 - LEAST_LIGHT)
    past = ca.atan2(transverse, -radial)
    spread = math.sqrt(2) * EDGE_BLUR
    shade = (ca.erf((past + w) / spread) - ca.erf((past - w) / spread)) / 2
    return 1 - (1 - LEAST_LIGHT) * shade


def user_formulas(scaled: NondimensionalProblem) -> tuple[tuple[Formula, ...], Array]:
    """The formulas of the user's own engine-off regions, and their parameters end to end."""
    own = scaled.user_regions
    parameters = np.concatenate([np.empty(0), *(each.parameters for each in own)])
    return tuple(each.formula for each in own), parameters


def thrust_share(
    representation: Representation, x: Expr, parameters: Expr, formulas: tuple[Formula, ...]
) -> Expr:
    """The share of full thrust that a vector may use. The shadow's parameters come last."""
    edges = np.cumsum([0, *(each.size for each in formulas)]).tolist()
    *own, shadow = ca.vertsplit(parameters, [*edges, parameters.numel()])
    turn = EDGE_BLUR * np.eye(representation.size)[representation.angle]
    behind, state, ahead = (representation.to_cartesian(x + k * turn) for k in (-1, 0, 1))
    share = _sunlight(state, shadow)
    for formula, given in zip(formulas, own):
        before, depth, after = (formula(each, given) for each in (behind, state, ahead))
        spread = ca.sqrt((before - depth) ** 2 + (after - depth) ** 2 + MIN_SPREAD**2)
        share *= 1 - (1 - LEAST_LIGHT) * (1 + ca.erf(depth / spread)) / 2
    return share


@kernel
def _thrust_share(planar: bool, size: int, formulas: tuple[Formula, ...]) -> Any:
    representation, parameters = Equinoctial(planar), ca.SX.sym("parameters", size)
    x = ca.SX.sym("x", representation.size)
    return function([x, parameters], [thrust_share(representation, x, parameters, formulas)])


def thrust_shares(scaled: NondimensionalProblem, x: Array) -> Array:
    """The share of full thrust that each row of equinoctial vectors may use."""
    formulas, own = user_formulas(scaled)
    if (sun := _sun(scaled, x[:, -1])).size:
        sun = np.column_stack([sun, np.full(len(x), MIN_SEASON_BLUR)])
    elif not formulas:
        return np.ones(len(x))
    parameters = np.hstack([np.tile(own, (len(x), 1)), sun])
    return _thrust_share(scaled.planar, parameters.shape[1], formulas)(x, parameters)[0][:, 0]
