"""From one distant retrograde orbit of the Moon to a wider one, in 17.5 days.

The data are those of the DADDy solver's example. States and times are in the frame's own units.
"""

import dcnlp as dc

problem = dc.Problem(
    start=dc.State((1.171359, 0, 0), (0, -0.489458, 0)),
    target=dc.State((1.301844, 0, 0), (0, -0.642177, 0)),
    engine=dc.Engine(thrust=0.5, isp=2000, mass=1000),
    body=dc.EARTH_MOON,
    time=17.5 * 86400 / dc.EARTH_MOON.time,
)
