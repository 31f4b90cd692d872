"""Wiesel and Alfano's map (1985, fig. 1): delta-v and lambda_i over radius and plane change."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dcnlp.averaged.wiesel_alfano import GREATEST_TURN, Extremal
from dcnlp.numerics.kernels import Array

Curves = dict[float, Array]
"""For each level, rows of the ratio of the radii and the plane change in radians."""


def path(extremal: Extremal) -> Array:
    spent = np.linspace(0, extremal.delta_v, 401)
    return np.column_stack([extremal.radius(spent), extremal.turn(spent)])


def contours() -> tuple[Curves, Curves]:
    """Curves of equal delta-v, and of equal lambda_i, in units of the lower circular speed.

    The curves of equal lambda_i are also the paths that transfers take.
    """
    paths = {level / 10: path(Extremal.rising(level / 10)) for level in range(1, 16)}
    levels = np.arange(1, 20) / 10
    family = [Extremal.rising(each) for each in np.linspace(0, math.pi / 2, 301)[1:-1]]
    points = np.array([[each.radius(levels), each.turn(levels)] for each in family])
    ends = np.array([each.delta_v for each in family])
    return {float(level): points[ends >= level, :, k] for k, level in enumerate(levels)}, paths


def draw(extremal: Extremal, axes: Any = None) -> Any:
    """The figure of the map, with the path of an outward `extremal` on it."""
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(figsize=(8, 6), layout="constrained")
    own = path(extremal)
    right = max(10.0, 1.2 * extremal.peak)
    top = math.degrees(min(max(math.pi / 2, 1.1 * own[-1, 1]), GREATEST_TURN))
    styles = [("C0", "-", "delta-v", 0.25), ("0.45", ":", r"$\lambda_i$, per radian", 0.7)]
    for curves, (colour, line, name, place) in zip(contours(), styles):
        for k, (level, curve) in enumerate(curves.items()):
            x, y = curve[:, 0], np.degrees(curve[:, 1])
            axes.plot(x, y, line, color=colour, linewidth=1, label=None if k else name)
            if len(shown := np.flatnonzero((x < right) & (y < top))):
                at = shown[int(place * len(shown))]
                axes.annotate(f"{level:g}", (x[at], y[at]), color=colour, fontsize=8)
    axes.plot(own[:, 0], np.degrees(own[:, 1]), "C3", marker="o", markevery=[-1], label="transfer")
    axes.set(xlim=(1, right), ylim=(0, top), title="In units of the lower orbit's circular speed")
    axes.set(xlabel="radius over the lower radius", ylabel="plane change (degrees)")
    axes.legend(loc="upper right")
    return axes.figure
