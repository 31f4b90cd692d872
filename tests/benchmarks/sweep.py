"""The throughput of a sweep on two workers, against that on one.

Run `python tests/benchmarks/sweep.py [CASES]` on an idle machine with two cores or more. The
times include starting the workers. It fails if two give less than 1.7 times the throughput.
"""

import math
import os
import sys
import time

# One worker must mean one core.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np  # noqa: E402

import dcnlp as dc  # noqa: E402
from dcnlp.numerics import cache  # noqa: E402

WANTED = 1.7


def transfer(thrust, inclination):
    return dc.Problem(
        dc.Orbit.circular(6678.137, inc=math.radians(inclination)),
        dc.Orbit.circular(42164.17),
        dc.Engine(thrust=thrust, isp=320, mass=2000),
        body=dc.EARTH,
    )


def grid(cases):
    return {"thrust": np.geomspace(2000, 20000, max(cases // 4, 1)), "inclination": [7, 14, 21, 28]}


def throughput(cases, workers):
    began = time.perf_counter()
    rows = dc.sweep(transfer, grid(cases), workers=workers)
    seconds = time.perf_counter() - began
    print(
        f"{workers} worker(s): {seconds:.1f} s, {len(rows) / seconds:.2f} cases a second, {rows!r}"
    )
    return len(rows) / seconds


def main(cases=400):
    # Kernels are built and compiled first, so that no compiler competes for the second core.
    dc.sweep(transfer, grid(8))
    if folder := cache.folder():
        cache.compile_pending(folder)
    one, two = throughput(cases, 1), throughput(cases, 2)
    print(f"Two workers give {two / one:.2f} times the throughput of one; {WANTED} is wanted.")
    return int(two / one < WANTED)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
