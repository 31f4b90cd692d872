"""Betts' transfer from a 28.5 degree low orbit to GEO, about an Earth with J2, J3 and J4.

The data are those of PSOPT's two-burn example, turned from feet into km. The known answer
coasts, burns, coasts and burns, and leaves 0.2367249 of the mass.
"""

import math

import dcnlp as dc

FOOT = 0.3048e-3
G0 = 32.174 * FOOT

earth = dc.Body(
    1.407645794e16 * FOOT**3,
    20925662.73 * FOOT,
    "Earth",
    j2=1082.639e-6,
    j3=-2.565e-6,
    j4=-1.608e-6,
)
parking = dc.Orbit.circular(21837080.052835 * FOOT, 2 * math.atan(0.25396764647494), math.pi)

problem = dc.Problem(
    start=parking.at(0, earth),
    target=dc.Orbit.circular(earth.radius + 19323 * 6076.1154855643 * FOOT),
    engine=dc.Engine(acceleration=1.2 * G0, exhaust_speed=300 * G0, mass=1),
    body=earth,
    perturbations=[earth.zonal],
)
