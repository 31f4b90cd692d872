"""A list of impulses in working units, and the arcs that it flies."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.mechanics.layout import (
    DELTA_V,
    DELTA_V_COSTATE,
    MOTION,
    POINT_SIZE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model.coasts import propagate_kepler
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import Arc


def point(motion: Array, time: float = 0.0) -> Array:
    """A point with this position and velocity, and the costates of a flight that pays fuel."""
    made = np.zeros(POINT_SIZE)
    made[MOTION], made[TIME], made[DELTA_V_COSTATE] = motion, time, -1
    return made


def coast(first: Array, until: float) -> Arc:
    last = propagate_kepler(first, until - first[TIME])[0]
    last[TIME] = until
    return Arc.between("coast", first, last)


def impulse(first: Array, vector: Array) -> Arc:
    before, size = first.copy(), np.sqrt(vector @ vector)
    if size:
        before[STEERING] = vector / size
    after = before.copy()
    after[VELOCITY] += vector
    after[DELTA_V] += size
    return Arc.between("impulse", before, after)


@dataclass(frozen=True, eq=False)
class Plan:
    """`impulses` at `times`, in a Keplerian flight that lasts from 0 until `end`.

    `state` is the position and velocity just before the first impulse, or at 0 with none.
    """

    state: Array
    times: Array
    impulses: Array
    end: float

    @classmethod
    def of(cls, arcs: Sequence[Arc]) -> Plan:
        made = [arc for arc in arcs if arc.kind == "impulse"]
        vectors = np.reshape([arc.last[VELOCITY] - arc.first[VELOCITY] for arc in made], (-1, 3))
        times = np.array([arc.start for arc in made])
        return cls((made or arcs)[0].first[MOTION], times, vectors, arcs[-1].end)

    @property
    def delta_v(self) -> float:
        return float(np.linalg.norm(self.impulses, axis=1).sum())

    def until(self, end: float) -> Plan:
        return Plan(self.state, self.times, self.impulses, end)

    def delayed(self, delay: float) -> Plan:
        return Plan(self.state, self.times + delay, self.impulses, self.end + delay)

    @functools.cached_property
    def arcs(self) -> list[Arc]:
        """The flight, with a coast at an end only if it has a length or there is nothing else."""
        here = point(self.state, self.times[0] if len(self.times) else 0.0)
        arcs = []
        if here[TIME] > 0:
            arcs.append(Arc.between("coast", coast(here, 0.0).last, here))
        for time, vector in zip(self.times, self.impulses):
            if time > here[TIME] or (arcs and arcs[-1].kind == "impulse"):
                arcs.append(coast(here, time))
            arcs.append(impulse(arcs[-1].last if arcs else here, vector))
            here = arcs[-1].last
        return [*arcs, coast(here, self.end)] if self.end > here[TIME] or not arcs else arcs
