"""The fast insertion, with the orbit between the burns kept to a semi-major axis of 3."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Hyperbola(0.8),
    target=dc.Orbit.circular(1),
    engine=dc.Engine(acceleration=0.2, exhaust_speed=1),
    burns=2,
    constraints=[dc.AfterBurn(1, lambda s: s.energy <= -1 / 6)],
)
