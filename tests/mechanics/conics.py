"""States on chosen conics, and the Cartesian equations integrated as an oracle, with mu = 1."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

TILT = Rotation.from_euler("ZXZ", [0.7, 0.5, -1.1]).as_matrix()


def on_conic(e, anomaly, periapsis=1.0):
    p, cos, sin = periapsis * (1 + e), np.cos(anomaly), np.sin(anomaly)
    r = p / (1 + e * cos) * np.array([cos, sin, 0])
    return np.concatenate([TILT @ r, TILT @ np.array([-sin, e + cos, 0]) / np.sqrt(p)])


def rates(_, y, acceleration=0.0):
    """Position, velocity, their costates and the swept angle, with thrust along the primer."""
    r, v, position_costate, primer = y[:12].reshape(4, 3)
    square = r @ r
    gravity = -r / square**1.5
    if acceleration:
        gravity = gravity + acceleration * primer / np.sqrt(primer @ primer)
    tide = (3 * (primer @ r) * r / square - primer) / square**1.5
    turning = math.hypot(*(r[k - 2] * v[k - 1] - r[k - 1] * v[k - 2] for k in range(3))) / square
    return np.concatenate([v, gravity, -tide, -position_costate, [turning]])


def integrate(state, costate, time, acceleration=0.0, tol=1e-13, **options):
    start = np.concatenate([state, costate, [0]])
    return solve_ivp(
        rates, (0, time), start, "DOP853", rtol=tol, atol=tol, args=(acceleration,), **options
    )


def error(found, expected):
    found = np.ravel(found.full() if hasattr(found, "full") else found)
    return np.abs(found - expected).max() / max(1, np.abs(expected).max())
