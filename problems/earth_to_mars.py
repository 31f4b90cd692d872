"""A low-thrust rendezvous with Mars in 348.795 days, in three burns."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.State((-140699693, -51614428, 980), (9.774596, -28.07828, 4.337725e-4)),
    target=dc.State((-172682023, 176959469, 7948912), (-16.427384, -14.860506, 9.21486e-2)),
    engine=dc.Engine(thrust=0.5, isp=2000, mass=1000),
    body=dc.SUN,
    time=348.795 * 86400,
)
