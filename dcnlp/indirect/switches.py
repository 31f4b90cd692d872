"""Where the switching function of a flight's costates would turn the engine on and off."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect.own_arcs import OwnArcs, first_of_each_run
from dcnlp.mechanics.layout import (
    DELTA_V,
    DELTA_V_COSTATE,
    POINT_SIZE,
    POSITION,
    PRIMER,
    STATE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc, Trajectory, time_rates
from dcnlp.trajectory.passages import on_fine_grid
from dcnlp.trajectory.tracks import meshed_coast, running_integral

# No arc is made where the switching function stays within this of zero.
MIN_SWITCHING = 1e-7


class SwitchingProfile:
    """The switching function along a path, whatever its own arcs are.

    `values` holds it between each two of the `times`, and is minus infinity in an engine-off
    region. Among those times are its roots and the regions' edges.
    """

    def __init__(self, scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> None:
        lasting = [arc if arc.meshed else meshed_coast(arc) for arc in arcs if arc.end > arc.start]
        self._scaled, self._path = scaled, np.concatenate([arc.points for arc in lasting])
        path, primer = self._path, np.linalg.norm(self._path[..., PRIMER], axis=2)
        path[..., STEERING] = path[..., PRIMER] / primer[..., None]
        self._grid = np.maximum.accumulate(along_flight(path, path[..., TIME]))
        self._switching = along_flight(
            path, primer + scaled.flow_ratio(path) * path[..., DELTA_V_COSTATE]
        )
        self._depths = [
            along_flight(path, region.along(path.reshape(-1, POINT_SIZE))[0].reshape(primer.shape))
            for region in scaled.engine_off
        ]
        counts = [len(arc.points) * (len(self._grid) - 1) // len(path) for arc in lasting]
        signs = np.repeat([1 if arc.kind == "burn" else -1 for arc in lasting], counts)
        self._own_signs = np.append(signs, signs[-1])
        self.times, self.values = self._between_roots(self._switching)

    def at(self, times: Array) -> Array:
        return Trajectory([Arc("burn", self._path)]).at(times)

    def fires(self, times: Array) -> Array:
        """Whether the engine runs between each two of these times."""
        return np.asarray(
            self.values[self.times.searchsorted((times[1:] + times[:-1]) / 2) - 1] > 0
        )

    def arcs(self, start: float = -np.inf, end: float = np.inf) -> list[Arc]:
        """The path between two times, with the engine on where the function is positive."""
        return self._arcs(self.times, self.values, start, end)

    def near_own_arcs(self, stiffness: float, *, inserts: bool = False) -> list[Arc]:
        """As `arcs` up to the deadline, with a proximal term that holds the path's own switches.

        No arc appears unless it `inserts` them, and then they are brief.
        """
        own, switching = OwnArcs(self._own_signs, self._angles), self._switching
        held = own.held(switching, stiffness)
        if inserts:
            barred = np.max([np.zeros(len(held)), *self._depths], axis=0) > 0
            held = own.with_new_arcs(held, np.where(barred, -np.inf, switching), stiffness)
        return self._arcs(*self._between_roots(held), -np.inf, self._scaled.deadline)

    @functools.cached_property
    def _angles(self) -> Array:
        r, v = self._path[..., POSITION], self._path[..., VELOCITY]
        rates = np.linalg.norm(np.cross(r, v), axis=2) / (r**2).sum(axis=2)
        swept = running_integral(rates * time_rates(self._path))
        return np.maximum.accumulate(along_flight(self._path, swept))

    def _between_roots(self, switching: Array) -> tuple[Array, Array]:
        grid = self._grid
        roots = [_roots(grid, each) for each in [switching, *self._depths]]
        times = np.unique(np.hstack([grid, *roots]))
        middles = (times[1:] + times[:-1]) / 2
        values = np.interp(middles, grid, switching)
        for depth in self._depths:
            values[np.interp(middles, grid, depth) > 0] = -np.inf
        return times, values

    def _arcs(self, times: Array, values: Array, start: float, end: float) -> list[Arc]:
        firsts = first_of_each_run(values > 0)
        # Where the sign is in doubt, the engine stays as it was.
        firsts = firsts[np.maximum.reduceat(abs(values), firsts) > MIN_SWITCHING]
        if not (values[firsts] > 0).any():
            raise SolveError("The switching function is nowhere positive.")
        firsts = firsts[first_of_each_run(values[firsts] > 0)]
        edges = times[[0, *firsts[1:], -1]].clip(start, end)
        lasting = np.diff(edges) >= structure.VANISHED
        parts = structure.between(
            Arc("burn", self._path), np.append(edges[:-1][lasting], edges[-1])
        )
        fires, counts = values[firsts[lasting]] > 0, [len(part.points) for part in parts]
        points = np.concatenate([part.points for part in parts])
        rates = self._scaled.propulsion(points[..., STATE])[1] * fires.repeat(counts)[:, None]
        points[..., DELTA_V] = running_integral(rates * time_rates(points))
        tables = np.split(points, np.cumsum(counts))
        arcs = [Arc("burn" if on else "coast", table) for on, table in zip(fires, tables)]
        return structure.trim_coasts(self._scaled, arcs)


def along_flight(segments: Array, values: Array) -> Array:
    """Values at the points of segments, as one continuous row on a fine grid.

    A flight that is not yet solved has small jumps between segments, in which a sign would chatter.
    The two segments share each jump by their lengths.
    """
    lengths = abs(segments[:, -1, TIME] - segments[:, 0, TIME]) + 1e-300
    jumps = (values[1:, 0] - values[:-1, -1]) / (lengths[1:] + lengths[:-1])
    shifts = np.outer(np.append(jumps, 0), SAMPLES) - np.outer(np.append(0, jumps), 1 - SAMPLES)
    fine = on_fine_grid(values + shifts * lengths[:, None])
    return np.append(fine[:, :-1], fine[-1, -1])


def _roots(times: Array, values: Array) -> Array:
    k = np.flatnonzero((values[1:] > 0) != (values[:-1] > 0))
    return np.asarray(times[k] + np.diff(times)[k] * values[k] / (values[k] - values[k + 1]))
