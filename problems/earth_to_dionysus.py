"""A low-thrust rendezvous with the asteroid Dionysus: five revolutions and six burns."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.State((-3637871.081, 147099798.784, -2261.441), (-30.265097, -0.8486854, 5.05e-5)),
    target=dc.State(
        (-302452014.884, 316097179.632, 82872290.075),
        (-4.53347379984, -13.1103098008, 0.65616382602),
    ),
    engine=dc.Engine(thrust=0.32, isp=3000, mass=4000),
    body=dc.SUN,
    time=3534 * 86400,
)
