"""The panel that shows the path, with its burns, its end orbits and the bodies."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dcnlp.mechanics.layout import POSITION, VELOCITY
from dcnlp.model.bodies import ThreeBody
from dcnlp.model.boundaries import POLE, Intercept
from dcnlp.model.frame import cross, unit
from dcnlp.model.units import KM_S, one_line
from dcnlp.numerics.kernels import Array
from dcnlp.report.sketch import BURN, COAST, GREY, START, TARGET, Sketch, broken

# A flight that leaves its plane by less than this share of its size is drawn flat.
FLAT = 0.05
# An end orbit is drawn whole if it stays within this many times the flight's greatest radius,
# and else out to the second number of times.
WHOLE, PART = 6.0, 1.3
# More burns than this are neither numbered nor marked.
FEW_BURNS = 12


def spatial(sketch: Sketch) -> bool:
    """Whether the flight or its end orbits need the third dimension."""
    extent = np.ptp(_scene(sketch) @ _view(sketch).T, axis=0)
    return bool(extent[2] > FLAT * extent.max())


def draw(ax: Any, sketch: Sketch) -> None:
    solid = ax.name == "3d"
    view = np.eye(3) if solid else _view(sketch)[:2]
    size, name = _length_unit(sketch)
    scale = view.T / size

    def line(places: Array, *style: str, **more: Any) -> None:
        ax.plot(*(places @ scale).T, *style, **more)

    for (label, places), colour in zip(_end_orbits(sketch).items(), (START, TARGET)):
        line(places, "--", color=colour, lw=1.2, label=label, zorder=4)
    few = len(sketch.solution.burns) <= FEW_BURNS
    for kind, colour, weight in (("coast", COAST, 1), ("burn", BURN, 2 if few else 1.3)):
        if pieces := sketch.of_kind(kind):
            width = sketch.width * (weight if sketch.width > 0.5 else 1)
            line(broken(pieces)[:, POSITION], color=colour, lw=width, label=kind)
    for point, marker, colour in zip(sketch.points[[0, -1]], "os", (START, TARGET)):
        label = "departure" if colour == START else "arrival"
        line(point[None, POSITION], marker, color=colour, ms=9, mfc="none", mew=1.6, label=label)
    if few:
        _mark_burns(ax, sketch, scale)
    _bodies(ax, sketch, scale)

    names = ["x", "y", "z"]
    if not solid and not np.allclose(view, np.eye(3)[:2]):
        names = ["x′, in the flight's mean plane", "y′"]
    frame = ", rotating" * isinstance(sketch.problem.body, ThreeBody)
    ax.set(**{f"{x}label": f"{text}{frame} ({name})" for x, text in zip("xyz"[: len(view)], names)})
    if solid:
        _frame_in_space(ax, sketch)
    else:
        ax.set_aspect("equal", adjustable="datalim")
        ax.grid(alpha=0.25)
    legend = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)
    for handle in legend.get_lines():
        handle.set_linewidth(1.5)


def _scene(sketch: Sketch) -> Array:
    return np.vstack([sketch.points[:, POSITION], *_end_orbits(sketch).values()])


def _view(sketch: Sketch) -> Array:
    """Axes whose third is normal to the flight, turned as little as may be from the user's."""
    if isinstance(sketch.problem.body, ThreeBody):
        return np.eye(3)
    normal = sketch.problem.scaled.frame.axes[2]
    normal = -normal if normal @ POLE < 0 else normal
    first = unit(np.eye(3)[0] - normal[0] * normal, 1e4)
    first = np.eye(3)[1] if first is None else first
    return np.array([first, cross(normal, first), normal])


def _length_unit(sketch: Sketch) -> tuple[float, str]:
    reach = abs(sketch.points[:, POSITION]).max()
    if sketch.units != KM_S or reach < 3e3:
        return 1.0, sketch.units.length
    return (1e3, "1000 km") if reach < 3e6 else (1e6, "million km")


def _end_orbits(sketch: Sketch) -> dict[str, Array]:
    """The conics that the flight leaves and joins, which settle any elements left free."""
    problem = sketch.problem
    if isinstance(problem.body, ThreeBody):
        return {}
    ends = {"initial orbit": sketch.points[0], "final orbit": sketch.points[-1]}
    if isinstance(problem.target, Intercept):
        del ends["final orbit"]
    reach = np.linalg.norm(sketch.points[:, POSITION], axis=1).max()
    return {name: _conic(point, problem.body.mu, reach) for name, point in ends.items()}


def _conic(point: Array, mu: float, reach: float) -> Array:
    r, v = point[POSITION], point[VELOCITY]
    h, radius = cross(r, v), math.hypot(*r)
    if (normal := unit(h, 1e4 * math.sqrt(mu * radius))) is None:
        return r[None]
    apse, p = cross(v, h) / mu - r / radius, h @ h / mu
    e = math.hypot(*apse)
    first = apse / e if e > 1e-9 else r / radius
    whole = p < WHOLE * reach * (1 - e)
    widest = math.pi if whole else math.acos(np.clip((p / (PART * reach) - 1) / e, -1, 1))
    angle = widest * np.sin(np.linspace(-1, 1, 721) * math.pi / 2)[:, None]
    direction = np.cos(angle) * first + np.sin(angle) * cross(normal, first)
    return np.asarray(p / (1 + e * np.cos(angle)) * direction)


def _mark_burns(ax: Any, sketch: Sketch, scale: Array) -> None:
    """Number the burns, and mark those too short to see with their direction."""
    burns, reach = sketch.solution.burns, np.ptp(_scene(sketch), axis=0).max()
    labels: list[tuple[Array, list[str]]] = []
    for number, burn in enumerate(burns, start=1):
        times = np.linspace(burn.start, burn.end, 9)
        places = sketch.solution.state(times)[:, POSITION]
        if np.ptp(places, axis=0).max() < 0.02 * reach:
            push = np.array(burn.vector or sketch.solution.thrust(times[4]))
            arrow = 0.08 * reach * push / (math.hypot(*push) or 1)
            label = "impulse" if burn.vector and number == 1 else None
            ends = np.array([places[4], places[4] + arrow]) @ scale
            ax.plot(*ends.T, "-o", color=BURN, markevery=[0], ms=5, label=label, zorder=5)
        near = (names for at, names in labels if math.dist(at, places[4]) < 0.06 * reach)
        if (names := next(near, None)) is None:
            labels.append((places[4], names := []))
        names.append(str(number))
    rotating = isinstance(sketch.problem.body, ThreeBody)
    centre = sketch.points[:, POSITION].mean(axis=0) if rotating else 0
    for place, names in labels if len(burns) > 1 else ():
        away = place - centre
        beside = (
            place + (0.08 if ax.name == "3d" else 0.04) * reach * away / (math.hypot(*away) or 1)
        ) @ scale
        ax.text(*beside, ", ".join(names), color=BURN, weight="bold", ha="center", va="center")


def _bodies(ax: Any, sketch: Sketch, scale: Array) -> None:
    body, places = sketch.problem.body, sketch.points[:, POSITION]
    if isinstance(body, ThreeBody):
        extent = np.ptp(places, axis=0).max()
        primaries = {"larger": (-body.mass_ratio, 9), "smaller": (1 - body.mass_ratio, 5)}
        distances = [
            np.linalg.norm(places - [x, 0, 0], axis=1).min() for x, _ in primaries.values()
        ]
        for (name, (x, size)), distance in zip(primaries.items(), distances):
            if distance <= max(extent, min(distances)):
                centre = np.array([[x, 0, 0]]) @ scale
                ax.plot(*centre.T, "o", color=GREY, ms=size, label=f"{name} primary")
        return
    label = one_line(body.name).replace("$", r"\$") or None
    ax.plot(*np.zeros((scale.shape[1], 1)), "o", color=GREY, ms=4, label=label)
    radius, around = body.radius * np.linalg.norm(scale[:, 0]), np.linspace(0, math.tau, 61)
    if radius and ax.name == "3d":
        width, height = radius * np.sin(around[:31]), radius * np.cos(around[:31])
        rings = np.outer(np.cos(around), width), np.outer(np.sin(around), width)
        ax.plot_surface(
            *rings, np.tile(height, (len(around), 1)), color="lightgrey", alpha=0.3, lw=0
        )
    elif radius:
        ax.fill(radius * np.cos(around), radius * np.sin(around), color=GREY, alpha=0.25, lw=0)


def _frame_in_space(ax: Any, sketch: Sketch) -> None:
    """Equal scales in a box of some depth, seen from aside the line where the planes meet."""
    limits = np.array([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
    sides = np.maximum(np.ptp(limits, axis=1), 0.3 * np.ptp(limits, axis=1).max())
    x, y, z = limits.mean(axis=1)[:, None] + sides[:, None] * [-0.5, 0.5]
    ax.set(xlim=x, ylim=y, zlim=z)
    ax.set_box_aspect(sides, zoom=0.97)
    ax.locator_params(nbins=5)
    ax.locator_params("z", nbins=3)
    ax.grid(False)
    normal = _view(sketch)[2]
    leaning = math.degrees(math.atan2(normal[1], normal[0])) if normal[2] < 0.999 else -90
    ax.view_init(elev=35, azim=leaning + 35)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color((0.5, 0.5, 0.5, 0.05))
