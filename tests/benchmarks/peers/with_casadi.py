"""Hermite-Simpson collocation written by hand in CasADi's Opti, on the best mesh for 1e-6."""

import casadi as ca
import numpy as np
from cases import main, resampled

MESHES = {"two_burn": [16, 30, 3], "orbit_raising": [30], "spiral": [550]}


def transcribe(opti, case, phase, count, start):
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", case.size), ca.SX.sym("u", phase.controls)
    rates = ca.Function("f", [t, x, u], [ca.vertcat(*phase.rates(ca, t, ca.vertsplit(x), u))])
    guess, (low, high) = resampled(phase.guess, 2 * count + 1).T, case.durations
    length = low if low == high else opti.variable()
    if low < high:
        opti.subject_to(opti.bounded(low, length, high))
        opti.set_initial(length, guess[0, -1] - guess[0, 0])
    states, controls = opti.variable(case.size, count + 1), ca.MX(0, 2 * count + 1)
    opti.set_initial(states, guess[1 : 1 + case.size, ::2])
    if phase.controls:
        controls = opti.variable(phase.controls, 2 * count + 1)
        opti.set_initial(controls, guess[1 + case.size :])
    if phase.limit < np.inf:
        opti.subject_to(opti.bounded(-phase.limit, controls, phase.limit))
    times, step = start + length * ca.linspace(0, 1, 2 * count + 1).T, length / count
    slopes = rates.map(count + 1)(times[:, ::2], states, controls[:, ::2])
    left, right, before, after = states[:, :-1], states[:, 1:], slopes[:, :-1], slopes[:, 1:]
    middle = rates.map(count)(
        times[:, 1::2], (left + right) / 2 + step / 8 * (before - after), controls[:, 1::2]
    )
    opti.subject_to(right - left == step / 6 * (before + 4 * middle + after))
    return length, states, controls


def solve_once(case, meshes, **options):
    opti, time, cost, state = ca.Opti(), 0, 0, case.first
    for phase, count in zip(case.phases, meshes):
        length, states, controls = transcribe(opti, case, phase, count, time)
        opti.subject_to(states[:, 0] == state)
        time, cost, state = time + length, cost + length * bool(phase.controls), states[:, -1]
    fixed = np.flatnonzero(np.isfinite(case.last)).tolist()
    opti.subject_to(state[fixed] == np.take(case.last, fixed))
    throttled = phase.controls == 4
    if throttled:
        opti.subject_to(opti.bounded(0, controls[3, :], 1))
        opti.subject_to(ca.sum1(controls[:3, :] ** 2) <= controls[3, :] ** 2)
    opti.minimize(-state[6] if throttled else cost)
    settings = {"print_time": False, "detect_simple_bounds": True, "expand": throttled}
    opti.solver("ipopt", settings, {"print_level": 0, "sb": "yes"} | options)
    found = opti.solve()
    return found.value(time), found.value(states).T, found.value(controls).T


def solve(name, case):
    if name in MESHES:
        time, states, _ = solve_once(case, MESHES[name])
        return time, states[-1]
    exact = {"bound_relax_factor": 0, "mu_strategy": "adaptive"}
    time, states, controls = solve_once(case, [15], tol=1e-4, **exact)
    times = np.linspace(0, time, len(controls))
    case.phases[0].guess = np.column_stack([times, resampled(states, len(times)), controls])
    time, states, _ = solve_once(case, [150], tol=1e-10, mu_init=1e-4, **exact)
    return time, states[-1]


if __name__ == "__main__":
    main(solve)
