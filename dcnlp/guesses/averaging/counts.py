"""Where to leave and to arrive, and after how many revolutions, decided on averaged equations.

To first order in the thrust, a flight is the averaged one plus a ripple at each end. With the
longitudes of the ends as unknowns, each count of revolutions is then one small program. Their
costs rank the counts to about 1 / N^2 for N revolutions, before any is solved in full.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from dcnlp.guesses.averaging import short_periodic
from dcnlp.guesses.averaging.ends import counted_ends, ends_near, mismatch
from dcnlp.guesses.averaging.flight import LONGITUDE, SPENT, AveragedFlight, Longitudes
from dcnlp.guesses.averaging.line import end_vector
from dcnlp.guesses.averaging.optimum import Optimum
from dcnlp.model.errors import SolveError

# Up to this many revolutions, any peak of an end's gain may be the best. Past it, only those
# within the share GAIN_MARGIN of its range of the highest. At most MAX_PEAKS are tried.
FEW_REVOLUTIONS, GAIN_MARGIN, MAX_PEAKS = 20, 0.15, 2
# The ends are corrected, at most MAX_PASSES times, until they err by less than this share of one
# revolution's delta-v.
MAX_END_ERROR, MAX_PASSES = 0.3, 3
# Too few revolutions cost far more than too many. The first arrival is at most this many radians
# before the averaged one.
MAX_EARLINESS = 2.1
# Higher orbits can shorten the span by about this share for each orbital speed of delta-v. A small
# raise has almost no such freedom. The averaged span itself errs by about SPAN_ERROR radians.
SPAN_FLEXIBILITY, SPAN_ERROR = 0.1, 0.5
# At most this many counts are solved for one pair of ends, and none for a smaller saving than this.
MAX_COUNTS, MIN_SAVING = 6, 3e-5


def phases(mean: AveragedFlight, *, arriving: bool) -> list[float]:
    """The longitudes at which an end may best be met. There are none if all are alike."""
    scaled = mean.scaled
    end, time = (scaled.problem.target, mean.duration) if arriving else (scaled.problem.start, 0.0)
    if not end.free_phase:
        return [float(end_vector(scaled, end, time)[LONGITUDE])]
    margin = 1.0 if mean.revolutions < FEW_REVOLUTIONS else GAIN_MARGIN
    return short_periodic.best_longitudes(mean, margin, arriving=arriving)[:MAX_PEAKS]


def fewest_radians(mean: AveragedFlight) -> float:
    """About the least angle in which the engine could do the work of an uncounted flight."""
    return mean.span * (1 - SPAN_FLEXIBILITY * float(mean.x[-1, SPENT])) - SPAN_ERROR


def likeliest_arrival(mean: AveragedFlight, departure: float, phase: float) -> float:
    """The first longitude at this phase that is not much before the end of the averaged span."""
    earliest = departure + max(mean.span - MAX_EARLINESS, fewest_radians(mean))
    return earliest + (phase - earliest) % math.tau


def _pairs(rough: Optimum) -> Iterator[Longitudes]:
    def choices(arriving: bool) -> list[float | None]:
        return [*phases(rough.flight, arriving=arriving)] or [None]

    yield from itertools.product(choices(False), choices(True))


def _with_exact_ends(rough: Optimum, longitudes: Longitudes) -> Optimum:
    """The optimum with the perturbations' ripple at these longitudes, and a moving target met."""
    found, scaled = rough, rough.flight.scaled
    allowed = MAX_END_ERROR * rough.flight.x[-1, SPENT] / rough.flight.revolutions
    with contextlib.suppress(SolveError):
        for _ in range(0 if scaled.field.keplerian else MAX_PASSES):
            ends = ends_near(scaled, found.flight.x, longitudes)
            if max(map(mismatch, found.ends, ends)) < allowed:
                break
            found = found.between(ends)
    return found


def best_uncounted(rough: Optimum) -> AveragedFlight:
    """The flight for the best pair of longitudes, if the ripple there matters, with no count."""
    solved = [(_with_exact_ends(rough, pair), pair) for pair in _pairs(rough)]
    if not (changed := [each for each in solved if each[0] is not rough]):
        return rough.flight
    best, pair = min(changed, key=lambda each: each[0].cost)
    return replace(best.flight, longitudes=pair)


def ranked_counts(rough: Optimum) -> list[Optimum]:
    """The optima of the likely counts and pairs of longitudes, the cheapest first."""
    pairs = [(departure, phase) for departure, phase in _pairs(rough) if phase is not None]
    uncounted = [(_with_exact_ends(rough, pair), pair) for pair in pairs]
    found, last_cost = list[Optimum](), math.nan
    for start, (departure, phase) in sorted(uncounted, key=lambda each: each[0].cost):
        # Between circles, the pair that is half a revolution on is a mirror image.
        if start is rough or not math.isclose(start.cost, last_cost, rel_tol=1e-6):
            found += _descend(start, departure or 0.0, phase)
        last_cost = start.cost
    return sorted(found, key=lambda each: each.cost)


def next_count(counted: Optimum) -> Optimum:
    """The optimum with one more revolution, or else a `SolveError`."""
    departure, arrival = (end.longitude for end in counted.ends)
    ends = counted_ends(counted.flight, departure, arrival + math.tau)
    return counted.between(ends, counted=True)


def _descend(uncounted: Optimum, departure: float, phase: float) -> list[Optimum]:
    """The optima of successive counts, in the direction in which the cost falls."""
    found: list[Optimum] = []
    arrival, direction = likeliest_arrival(uncounted.flight, departure, phase), 0.0
    for attempt in range(MAX_COUNTS):
        nearest = found[-1] if found else uncounted
        try:
            found.append(
                nearest.between(counted_ends(nearest.flight, departure, arrival), counted=True)
            )
        except SolveError:
            if found or attempt:
                break
            arrival += math.tau
            continue
        # The mean costate of the longitude is the cost of one more radian.
        slope, new = float(found[-1].flight.costate[-1, LONGITUDE]), found[-1]
        if slope * direction > 0 or abs(slope) * math.tau < MIN_SAVING * abs(new.cost):
            break
        direction = -math.copysign(1, slope)
        arrival += direction * math.tau
        if arrival - departure < fewest_radians(uncounted.flight):
            break
    return found
