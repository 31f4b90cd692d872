import numpy as np
import pytest

from dcnlp.optimality.primer import coast_peaks
from tests.mechanics.conics import integrate, on_conic

START = 2.0


def row(state, costate, time):
    return np.concatenate([state, [0, time], costate, [-1, 0]])


def flown(state, costate, time):
    """The two end rows, and the times and sizes of the peaks that an integrator meets."""

    def rise(_, y, *__):
        return -y[6:9] @ y[9:12]

    rise.direction = -1
    flight = integrate(state, costate, time, tol=1e-12, events=rise)
    begin, end = flight.y[:, 0], flight.y[:, -1]
    peaks = list(zip(flight.t_events[0], flight.y_events[0]))
    peaks = [(0, begin)] * int(rise(0, begin) < 0) + peaks + [(time, end)] * int(rise(0, end) > 0)
    times = START + np.array([t for t, _ in peaks])
    sizes = np.array([np.linalg.norm(y[9:12]) for _, y in peaks])
    return row(state, costate, START), row(end[:6], end[6:12], START + time), times, sizes


def test_every_peak_is_found_on_every_kind_of_conic():
    rng = np.random.default_rng(0)
    coasts = [(on_conic(e, -1.2), t) for e, t in [(0, 30), (0.4, 30), (1, 20), (3, 9), (0.1, 0.01)]]
    coasts += [(on_conic(0.9, 2.9, 0.1), 14), (on_conic(0.9995, 3.1, 5e-4), 5)]
    coasts += [(np.array([1, 0, 0, 1.2, sideways, 0]), 9) for sideways in (0, 1e-7, 0.1, 0.2)]
    first, last, times, sizes = zip(*[flown(x, rng.normal(size=6), t) for x, t in coasts * 2])
    coast, found_times, found_sizes = coast_peaks(np.array(first), np.array(last))
    assert coast.tolist() == [k for k, part in enumerate(times) for _ in part]
    assert found_times == pytest.approx(np.concatenate(times), abs=1e-7)
    assert found_sizes == pytest.approx(np.concatenate(sizes), rel=1e-8)


def test_a_peak_is_found_when_a_trough_lies_just_beside_it():
    state, primer = np.array([1.0, 0, 0, 0.1, 1.1, 0]), np.array([0, 1.0, 0])
    # The primer's size is level here and barely concave, so a trough lies a hair to one side.
    costate = np.concatenate([[np.sqrt(1 - 1e-3), 0, 0], primer])
    back = integrate(state, costate, -0.37).y[:, -1]
    on = integrate(state, costate, 0.5).y[:, -1]
    _, times, sizes = coast_peaks(row(back[:6], back[6:12], -0.37), row(on[:6], on[6:12], 0.5))
    assert sizes[np.abs(times) < 1e-8] == pytest.approx([1], abs=1e-12)


def test_a_hohmann_primer_peaks_at_its_two_ends_only():
    e, speed = 0.5, np.sqrt(1.5)
    state = np.array([1, 0, 0, 0, speed, 0])
    # Lawden's primer is 1 at both apses when its radial rate at the first is this.
    costate = np.array([(1 - e / 2) * speed, 0, 0, 0, 1, 0])
    time = np.pi * 2**1.5
    end = integrate(state, costate, time).y[:, -1]
    assert np.linalg.norm(end[9:12]) == pytest.approx(1, abs=1e-10)
    _, times, sizes = coast_peaks(row(state, costate, 0), row(end[:6], end[6:12], time))
    assert times == pytest.approx([0, time], abs=1e-9)
    assert sizes == pytest.approx([1, 1], abs=1e-12)


@pytest.mark.parametrize("costate", [[1, 0, 0, 0, 1, 0], [0] * 6])
@pytest.mark.parametrize("time", [0, 50 * np.pi])
def test_a_constant_size_has_one_peak(costate, time):
    state = [1, 0, 0, 0, 1, 0]
    coast, times, sizes = coast_peaks(row(state, costate, 0), row(state, costate, time))
    assert (coast.tolist(), times.tolist()) == ([0], [0])
    assert sizes == pytest.approx([costate[4]])


def test_a_normal_primer_peaks_twice_in_each_of_a_thousand_revolutions():
    state, costate = [1, 0, 0, 0, 1, 0], [0, 0, -1, 0, 0, 0]
    _, times, sizes = coast_peaks(row(state, costate, 0), row(state, costate, 2000 * np.pi))
    assert times == pytest.approx(np.pi * (np.arange(2000) + 0.5), abs=1e-8)
    assert sizes == pytest.approx(1, abs=1e-10)


def test_no_coasts_have_no_peaks():
    assert [len(part) for part in coast_peaks(np.empty((0, 16)), np.empty((0, 16)))] == [0, 0, 0]


def test_a_coast_that_is_not_finite_has_an_infinite_peak():
    broken = row([1, 0, 0, 0, 1, 0], [np.nan] * 6, 0)
    assert coast_peaks(broken, broken + 1)[2].tolist() == [np.inf]
