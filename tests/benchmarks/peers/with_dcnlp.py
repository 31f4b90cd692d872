"""The benchmark problems in dcnlp: no guess, and the certificate included."""

import json
import sys
import time

import dcnlp as dc

TOL = 1e-6


def make(name, factor):
    """The problem, with its thrust multiplied by `factor`."""
    circle = dc.Orbit.circular
    if name == "two_burn":
        return dc.Problem(
            circle(1), circle(3), dc.Engine(acceleration=0.1 * factor, exhaust_speed=1.5)
        )
    if name == "orbit_raising":
        engine = dc.Engine(acceleration=0.1405 * factor, exhaust_speed=0.1405 / 0.0749)
        return dc.Problem(circle(1), circle(1.525), engine, objective="time")
    if name == "spiral":
        return dc.Problem(
            circle(1), circle(2), dc.Engine(acceleration=0.001 * factor), objective="time"
        )
    return dc.Problem(
        dc.State((-140699693, -51614428, 980), (9.774596, -28.07828, 4.337725e-4)),
        dc.State((-172682023, 176959469, 7948912), (-16.427384, -14.860506, 9.21486e-2)),
        dc.Engine(thrust=0.5 * factor, isp=2000, mass=1000),
        body=dc.SUN,
        time=348.795 * 86400,
    )


def timed(name, factor):
    started = time.perf_counter()
    solution = dc.solve(make(name, factor), tol=TOL)
    assert solution.certificate.passed
    return solution.final_mass or solution.cost, time.perf_counter() - started


if __name__ == "__main__":
    answer, first = timed(sys.argv[1], 1.0)
    again = {"next": timed(sys.argv[1], 1.02)[1]} if sys.argv[2:] else {}
    print(json.dumps({"answer": answer, "first": first} | again))
