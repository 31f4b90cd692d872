"""An impulsive transfer between mean orbits, and the changes that a search makes to it.

Each coast covers some eccentric anomaly, and may also wait. A wait stands for whole revolutions: it
takes time and turns the orbit, but leaves the anomaly as it is. So the number of revolutions is a
continuous unknown, in which the cost is smooth.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from dcnlp.guesses.waiting import drift
from dcnlp.mechanics.layout import DELTA_V, MOTION, STATE, TIME, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import coast_extent

# Without `burns`, impulses are split until there are this many.
MAX_IMPULSES = 14


@dataclass(frozen=True, eq=False)
class Transfer:
    """Coasts with an impulse between each two. Each array has a row for each coast.

    `firsts` and `lasts` are the states at their ends. A coast `may_wait` until it has been given a
    number of revolutions. A changed transfer is only a guess, whose states need not join.
    """

    scaled: NondimensionalProblem
    firsts: Array
    lasts: Array
    anomalies: Array
    waits: Array
    may_wait: Array

    @classmethod
    def of(cls, scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Transfer:
        """A Keplerian flight, with waits for the whole revolutions of its coasts."""
        impulses = [arc for arc in arcs if arc.kind == "impulse"]
        firsts = np.array([arcs[0].first, *(arc.last for arc in impulses)])
        lasts = np.array([*(arc.first for arc in impulses), arcs[-1].last])
        periods = np.array([structure.period(each) for each in firsts])
        chis = [coast_extent(Arc.between("coast", *ends))[0] for ends in zip(firsts, lasts)]
        turns, anomalies = np.divmod(chis * (math.tau / periods) ** (1 / 3), math.tau)
        may_wait = periods < scaled.deadline
        may_wait[-1] &= not scaled.problem.target.mean_elements
        waits = turns * np.where(may_wait, periods, 0)
        return cls(scaled, firsts[:, STATE], lasts[:, STATE], anomalies, waits, may_wait)

    @property
    def impulses(self) -> Array:
        """Each in the local axes of the orbit before it."""
        changes = self.firsts[1:, VELOCITY] - self.lasts[:-1, VELOCITY]
        return np.asarray((structure.local_axes(self.lasts[:-1]) @ changes[..., None])[..., 0])

    @property
    def sizes(self) -> Array:
        return np.asarray(np.linalg.norm(self.impulses, axis=1))

    @property
    def delta_v(self) -> float:
        """That of the engine, with its gravity losses."""
        return float(self.lasts[-1, DELTA_V])

    @property
    def burn_times(self) -> Array:
        return np.asarray(self.scaled.burn_time(self.sizes, self.lasts[:-1, DELTA_V]))

    @property
    def burn_angles(self) -> Array:
        return np.asarray(self.burn_times / structure.radius(self.lasts[:-1]) ** 1.5)

    @property
    def periods(self) -> Array:
        return np.array([structure.period(each) for each in self.firsts])

    @functools.cached_property
    def anomalistic_periods(self) -> Array:
        """The times from one periapsis to the next."""
        parameters = ca.DM(self.scaled.common_parameters)
        return np.array(
            [float(drift.anomalistic_period(ca.DM(x), parameters)) for x in self.firsts]
        )

    @property
    def turns(self) -> Array:
        """The waits, in revolutions."""
        return np.asarray(self.waits / self.anomalistic_periods)

    @property
    def counts(self) -> Array:
        """The revolutions that have been waited by the end of each coast."""
        return np.cumsum(self.turns)

    @property
    def may_split(self) -> bool:
        """Whether it may have one more impulse."""
        return len(self.sizes) < (self.scaled.problem.burns or MAX_IMPULSES)

    @property
    def spare_time(self) -> float:
        return float(self.scaled.deadline - self.lasts[-1, TIME])

    def delayed(self, k: int, wait: float) -> Transfer:
        """With a further wait on coast k."""
        firsts, lasts, waits = self.firsts.copy(), self.lasts.copy(), self.waits.copy()
        firsts[k + 1 :, TIME] += wait
        lasts[k:, TIME] += wait
        waits[k] += wait
        return replace(self, firsts=firsts, lasts=lasts, waits=waits)

    def extended(self, k: int, anomaly: float = 0.0, wait: float = 0.0) -> Transfer:
        """With the start moved back along its orbit if k is 0, or else the end moved on."""
        firsts, lasts = self.firsts.copy(), self.lasts.copy()
        states, sign = (lasts, 1) if k else (firsts, -1)
        states[k, MOTION] = drift.motion_after(self.scaled, states[k], sign * anomaly, sign * wait)
        return replace(self, firsts=firsts, lasts=lasts).delayed(k, wait)

    def coasted_to(self, position: Array) -> Transfer:
        """With the end moved on along its orbit, by under a revolution, towards a position."""
        last = self.lasts[-1]
        radial, transverse, _ = structure.local_axes(last) @ position
        angle = math.atan2(transverse, radial) % math.tau
        anomaly = drift.anomaly_of_angle(last, angle)
        anomalies = np.append(self.anomalies[:-1], self.anomalies[-1] + anomaly)
        return replace(self.extended(len(self.sizes), anomaly), anomalies=anomalies)

    def with_revolutions(self, k: int, count: float) -> Transfer:
        """With so many revolutions in place of the wait on coast k."""
        timed = self.delayed(k, count * self.anomalistic_periods[k] - self.waits[k])
        anomalies, waits, may_wait = self.anomalies.copy(), self.waits.copy(), self.may_wait.copy()
        anomalies[k], waits[k], may_wait[k] = anomalies[k] + count * math.tau, 0, False
        return replace(timed, anomalies=anomalies, waits=waits, may_wait=may_wait)

    def without(self, k: int) -> Transfer:
        """With one coast in place of impulse k and the coasts on either side of it."""
        anomalies, waits = np.delete(self.anomalies, k), np.delete(self.waits, k)
        anomalies[k] += self.anomalies[k]
        waits[k] += self.waits[k]
        firsts, lasts = np.delete(self.firsts, k + 1, 0), np.delete(self.lasts, k, 0)
        return Transfer(self.scaled, firsts, lasts, anomalies, waits, np.delete(self.may_wait, k))

    def split(self, k: int) -> Transfer | None:
        """With a revolution between the halves of impulse k, unless there is no time for it.

        That time comes from the longest wait. An impulse is split only to wait between its halves,
        so it takes half of all the time that there is.
        """
        between = (self.lasts[k] + self.firsts[k + 1]) / 2
        period, available = structure.period(between), self.spare_time + self.waits.max()
        if period > 2 * available:
            return None
        duration = max(period, available / 2) if self.scaled.impulsive else period
        taken = np.clip(duration - self.spare_time, 0, self.waits.max())
        old = self.delayed(int(self.waits.argmax()), -taken)
        between[TIME] = old.lasts[k, TIME]
        columns = old.firsts, old.lasts, old.anomalies, old.waits, old.may_wait
        rows = between, between, math.tau, -period, True
        new = (np.insert(column, k + 1, row, 0) for column, row in zip(columns, rows))
        return Transfer(self.scaled, *new).delayed(k + 1, duration)
