"""A minimum-time spiral in ASSET, in modified equinoctial elements against the true longitude.

python long_with_asset.py FILE SEGMENTS

The file holds the problem, with mu = 1, and a guess of rows (p, f, g, h, k, t, L, direction).
"""

import json
import sys
import time

import asset_asrl
import numpy as np
from numpy.polynomial import Legendre, Polynomial

functions, control = asset_asrl.VectorFunctions, asset_asrl.OptimalControl


def zonal(harmonics, radius):
    """(p, f, g, h, k, L) -> the radial, transverse and normal acceleration."""
    # ASSET evaluates a shared subexpression only once if it is the input of a composition.
    r, sine, along, normal = functions.Arguments(4).tolist()
    radial, northward = [], []
    for n, harmonic in enumerate(harmonics, 2):
        legendre, size = Legendre.basis(n).convert(kind=Polynomial), harmonic * radius**n
        radial.append((n + 1) * size * polynomial(legendre, sine) / r ** (n + 2))
        northward.append(-size * polynomial(legendre.deriv(), sine) / r ** (n + 2))
    across = functions.stack([along, normal]) * sum(northward[1:], northward[0])
    push = functions.stack([sum(radial[1:], radial[0]), across])

    p, f, g, h, k, cos, sin = functions.Arguments(7).tolist()
    pole = functions.stack([h * sin - k * cos, h * cos + k * sin, (1 - h * h - k * k) / 2])
    place = functions.stack([p / (1 + f * cos + g * sin), pole * (2 / (1 + h * h + k * k))])
    x = functions.Arguments(6)
    return push(place)(functions.stack([x.head(5), functions.cos(x[5]), functions.sin(x[5])]))


def polynomial(series, x):
    terms = [float(factor) * x**n for n, factor in enumerate(series.coef) if factor and n]
    return sum(terms[1:], terms[0]) + float(series.coef[0])


def motion(given):
    class Motion(control.ODEBase):
        def __init__(self):
            y = control.ODEArguments(6, 3)
            x, first = functions.stack([y.head(5), y.TVar()]), float(given["acceleration"])
            push = y.UVec().normalized() * (first / (1 - first / float(given["exhaust"]) * y[5]))
            if len(given["harmonics"]):
                push = push + zonal(given["harmonics"].tolist(), float(given["radius"]))(x)
            in_time = asset_asrl.Astro.ModifiedDynamics(1.0)(functions.stack([x, push]))
            rates = functions.Arguments(6)
            in_longitude = functions.stack([rates.head(5) / rates[5], 1 / rates[5]])
            super().__init__(in_longitude(in_time), 6, 3)

    return Motion()


def solve(given, segments):
    """The time of flight. The target is a circle in the equator, or has its periapsis southmost."""
    guess, (size, e, tilt) = given["guess"], given["target"].tolist()
    phase = motion(given).phase("LGL7", list(guess), segments)
    phase.setControlMode("NoSpline")
    phase.addBoundaryValue("Front", range(7), guess[0, :7])
    phase.addEqualCon("Path", functions.Arguments(3).norm() - 1, [7, 8, 9])
    if e:
        p, f, g, h, k = functions.Arguments(5).tolist()
        rows = [p - size, f * f + g * g - e**2, h * h + k * k - tilt**2, f * h + g * k]
        phase.addEqualCon("Back", functions.stack(rows), range(5))
    else:
        phase.addBoundaryValue("Back", range(5), [size, 0, 0, 0, 0])
    phase.addValueObjective("Back", 5, 1.0)
    phase.setThreads(1, 1)
    phase.optimizer.PrintLevel = 3
    phase.optimizer.set_OptLSMode("AUGLANG")
    converged = phase.optimize() == asset_asrl.Solvers.ConvergenceFlags.CONVERGED
    return phase.returnTraj()[-1][5], converged, phase.optimizer.LastIterNum


if __name__ == "__main__":
    problem, started = dict(np.load(sys.argv[1])), time.process_time()
    length, converged, iterations = solve(problem, int(sys.argv[2]))
    found = {"cost": length * float(problem["time"]), "converged": converged}
    print(json.dumps(found | {"iterations": iterations, "seconds": time.process_time() - started}))
