"""The switching function with a proximal term, which keeps a flight near its own arcs."""

from __future__ import annotations

import numpy as np

from dcnlp.numerics.kernels import Array

# A smaller error of the switching function calls for no new arc.
MIN_ERROR = 2e-6
# A new arc lies at least this many radians from a switch. Together, the new arcs cover at most the
# second share of the angle of thrust.
MIN_CLEARANCE, MAX_NEW_SHARE = 0.1, 0.02
# No flight covers this many radians.
FAR = 1e9


class OwnArcs:
    """A flight on a fine grid of swept `angles`. Its `signs` are 1 on burns and -1 on coasts."""

    def __init__(self, signs: Array, angles: Array) -> None:
        self._signs, self._angles = signs, angles
        # An end counts as a switch, since an arc may begin or vanish there.
        self._switches = np.append(first_of_each_run(signs > 0), len(signs) - 1)
        self._clearances = self._distances(self._switches)

    def held(self, switching: Array, stiffness: float) -> Array:
        """The function plus `stiffness` times the signed angle to the nearest switch.

        Its sign is the flight's own, but for a stretch that begins at a switch.
        """
        agreement = self._signs * switching + stiffness * self._clearances
        runs = np.cumsum(np.diff(agreement < 0, prepend=False))
        at_switch = np.isin(runs, runs[np.append(self._switches[1:] - 1, self._switches)])
        return np.asarray(self._signs * np.where(at_switch, agreement, abs(agreement)))

    def with_new_arcs(self, held: Array, switching: Array, stiffness: float) -> Array:
        """The `held` function with a brief arc at each extreme of `switching` of the wrong sign.

        That is minus infinity where the engine may not run. No step has allowed for the new arcs,
        so they are kept short, and the next one finds their lengths.
        """
        rises = switching[1:] > switching[:-1]
        turns = first_of_each_run(rises)[1:]
        errors = -self._signs[turns] * switching[turns]
        is_worst = rises[turns] == (self._signs[turns] > 0)
        wanted = is_worst & (errors > MIN_ERROR) & np.isfinite(errors)
        wanted &= self._clearances[turns] > MIN_CLEARANCE
        thrusting = np.diff(self._angles)[self._signs[1:] > 0].sum()
        slope = max(stiffness, 2 * errors[wanted].sum() / (MAX_NEW_SHARE * thrusting))
        agreement = self._signs * switching + slope * self._distances(turns[wanted])
        agreement[np.isinf(switching)] = np.inf
        return np.asarray(self._signs * np.minimum(self._signs * held, agreement))

    def _distances(self, indices: Array) -> Array:
        """The angle from each point of the grid to the nearest of these."""
        angles = self._angles
        places = np.hstack([-FAR, angles[indices], FAR])
        after = places.searchsorted(angles)
        return np.asarray(np.minimum(angles - places[after - 1], places[after] - angles))


def first_of_each_run(flags: Array) -> Array:
    return np.flatnonzero(np.diff(flags, prepend=~flags[:1]))
