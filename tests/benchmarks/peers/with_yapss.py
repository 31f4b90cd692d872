"""The benchmark problems in yapss, on the best Radau mesh for 1e-6."""

import numpy as np
import yapss
import yapss.math
from cases import main

POINTS = {
    "two_burn": [[6], [10], [4]],
    "orbit_raising": [[8] * 6],
    "spiral": [[10] * 25],
    "earth_to_mars": [[5] * 80],
}


def solve(name, case):
    count, size, throttled = len(case.phases), case.size, name == "earth_to_mars"

    def continuous(arg):
        for k in arg.phase_list:
            own, u = arg.phase[k], arg.phase[k].control
            own.dynamics[:] = case.phases[k].rates(yapss.math, own.time, list(own.state), u)
            if throttled:
                own.path[:] = [u[0] ** 2 + u[1] ** 2 + u[2] ** 2 - u[3] ** 2]

    def discrete(arg):
        pairs = [(arg.phase[k], arg.phase[k + 1]) for k in range(count - 1)]
        arg.discrete[:] = [
            gap
            for a, b in pairs
            for gap in (a.final_time - b.initial_time, *(a.final_state - b.initial_state))
        ]

    def objective(arg):
        burning = [arg.phase[k] for k in range(count) if case.phases[k].controls]
        time = sum(own.final_time - own.initial_time for own in burning)
        arg.objective = -0.1 * arg.phase[0].final_state[6] if throttled else time

    controls = [phase.controls for phase in case.phases]
    problem = yapss.Problem(
        name=name,
        nx=[size] * count,
        nu=controls,
        nh=[int(throttled)] * count,
        nd=(count - 1) * (size + 1),
    )
    problem.functions.continuous, problem.functions.objective = continuous, objective
    if count > 1:
        problem.functions.discrete = discrete
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    for k, (phase, points) in enumerate(zip(case.phases, POINTS[name])):
        bounds, guess, mesh = problem.bounds.phase[k], problem.guess.phase[k], problem.mesh.phase[k]
        bounds.duration.lower, bounds.duration.upper = case.durations
        guess.time, guess.state = phase.guess[:, 0], phase.guess[:, 1 : size + 1].T
        if phase.controls:
            guess.control = phase.guess[:, size + 1 :].T
            bounds.control.lower[:], bounds.control.upper[:] = -phase.limit, phase.limit
        mesh.collocation_points, mesh.fraction = points, [1 / len(points)] * len(points)
    first, last, fixed = problem.bounds.phase[0], bounds, np.isfinite(case.last)
    first.initial_time.lower = first.initial_time.upper = 0
    first.initial_state.lower[:] = first.initial_state.upper[:] = case.first
    last.final_state.lower[fixed] = last.final_state.upper[fixed] = np.array(case.last)[fixed]
    options = problem.ipopt_options
    options.print_level, options.sb, options.tol = 0, "yes", 1e-10 if throttled else 1e-8
    if throttled:
        last.control.lower[3], last.control.upper[3], last.path.upper[0] = 0, 1, 0
        options.bound_relax_factor = 0.0
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    problem.spectral_method = "lgr"
    found = problem.solve().phase[-1]
    return found.final_time, np.array(found.state)[:, -1]


if __name__ == "__main__":
    main(solve)
