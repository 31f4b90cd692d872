"""The benchmark problems in ASSET (asset-asrl), on the best mesh for 1e-6."""

import asset_asrl
import numpy as np
from cases import main

functions, control = asset_asrl.VectorFunctions, asset_asrl.OptimalControl
MESHES = {"two_burn": 2, "orbit_raising": 12, "spiral": 60, "earth_to_mars": 900}


def make_phase(case, phase, segments):
    throttled = phase.controls == 4
    count = phase.controls - throttled

    class Motion(control.ODEBase):
        def __init__(self):
            given = control.ODEArguments(case.size, count)
            u = [given.UVar(k) for k in range(count)] + ([given.UVec().norm()] if throttled else [])
            rates = phase.rates(functions, given.TVar(), given.XVec().tolist(), u)
            super().__init__(functions.stack(rates), case.size, count)

    order = [*range(1, case.size + 1), 0, *range(case.size + 1, case.size + 1 + count)]
    if throttled:
        phase.guess[:, -4:-1] *= 1.25
    made = Motion().phase("LGL3" if throttled else "LGL7", list(phase.guess[:, order]), segments)
    if throttled:
        made.setControlMode("BlockConstant")
        made.addLUNormBound("Path", [8, 9, 10], 1e-8, 1.0)
        made.addBoundaryValue("Back", [7], [case.durations[0]])
        made.addValueObjective("Back", 6, -1.0)
    elif count:
        made.addDeltaTimeObjective(1.0)
    return made


def solve(name, case):
    phases = [make_phase(case, phase, MESHES[name]) for phase in case.phases]
    fixed = np.flatnonzero(np.isfinite(case.last)).tolist()
    phases[0].addBoundaryValue("Front", range(case.size + 1), [*case.first, 0])
    phases[-1].addBoundaryValue("Back", fixed, np.take(case.last, fixed))
    whole = phases[0]
    if len(phases) > 1:
        whole = control.OptimalControlProblem()
        for phase in phases:
            phase.addLowerDeltaTimeBound(case.durations[0])
            whole.addPhase(phase)
        whole.addForwardLinkEqualCon(phases[0], phases[-1], range(case.size + 1))
    elif name != "earth_to_mars":
        whole.setControlMode("NoSpline")
    whole.setThreads(1, 1)
    whole.optimizer.PrintLevel = 3
    whole.optimizer.set_OptLSMode("AUGLANG")
    whole.optimizer.set_tols(*[1e-9 if name == "earth_to_mars" else 1e-8] * 4)
    whole.optimize()
    last = phases[-1].returnTraj()[-1]
    return last[case.size], last


if __name__ == "__main__":
    main(solve)
