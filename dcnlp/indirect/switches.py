"""Where the switching function of a flight's costates would turn the engine on and off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcnlp.mechanics.layout import (
    DELTA_V,
    DELTA_V_COSTATE,
    POINT_SIZE,
    PRIMER,
    STATE,
    STEERING,
    TIME,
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
# A delta-v that is summed over the grid may err by this share.
LEVEL_ERROR = 3e-3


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
        grid = np.maximum.accumulate(along_flight(path, path[..., TIME]))
        switching = along_flight(
            path, primer + scaled.flow_ratio(path) * path[..., DELTA_V_COSTATE]
        )
        depths = [
            along_flight(path, region.along(path.reshape(-1, POINT_SIZE))[0].reshape(primer.shape))
            for region in scaled.engine_off
        ]
        roots = [_roots(grid, each) for each in [switching, *depths]]
        self.times = np.unique(np.hstack([grid, *roots]))
        middles = (self.times[1:] + self.times[:-1]) / 2
        self.values = np.interp(middles, grid, switching)
        for depth in depths:
            self.values[np.interp(middles, grid, depth) > 0] = -np.inf

    def at(self, times: Array) -> Array:
        return Trajectory([Arc("burn", self._path)]).at(times)

    def fires(self, times: Array) -> Array:
        """Whether the engine runs between each two of these times."""
        return np.asarray(
            self.values[self.times.searchsorted((times[1:] + times[:-1]) / 2) - 1] > 0
        )

    def level(self, delta_v: float) -> float:
        """The value above which the function must be for the engine to give this delta-v."""
        states = self._path[:, 0, STATE]
        rates = np.interp(self.times[1:], states[:, TIME], self._scaled.propulsion(states)[1])
        order = np.argsort(-self.values)[: np.count_nonzero(self.values > -np.inf)]
        given = np.cumsum((rates * np.diff(self.times))[order])
        if abs(np.interp(0, -self.values[order], given) - delta_v) < LEVEL_ERROR * delta_v:
            return 0.0
        return float(np.interp(delta_v, given, self.values[order]))

    def arcs(self, start: float = -np.inf, end: float = np.inf) -> list[Arc]:
        """The path between two times, with the engine on where the function is positive."""
        scaled, values = self._scaled, self.values
        firsts = _first_of_each_run(values > 0)
        # Where the sign is in doubt, the engine stays as it was.
        firsts = firsts[np.maximum.reduceat(abs(values), firsts) > MIN_SWITCHING]
        if not (values[firsts] > 0).any():
            raise SolveError("The switching function is nowhere positive.")
        firsts = firsts[_first_of_each_run(values[firsts] > 0)]
        edges = self.times[[0, *firsts[1:], -1]].clip(start, end)
        result, spent = [], 0.0
        for first, last, fires in zip(edges, edges[1:], values[firsts] > 0):
            if last - first < structure.VANISHED:
                continue
            points = structure.piece(Arc("burn", self._path), first, last).points
            points[..., DELTA_V] = spent
            if fires:
                rates = scaled.propulsion(points[..., STATE])[1]
                points[..., DELTA_V] += running_integral(rates * time_rates(points))
            spent = points[-1, -1, DELTA_V]
            result.append(Arc("burn" if fires else "coast", points))
        return structure.trim_coasts(scaled, result)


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


def _first_of_each_run(flags: Array) -> Array:
    return np.flatnonzero(np.diff(flags, prepend=~flags[:1]))
