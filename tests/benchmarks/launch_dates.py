"""The eclipsed GTO to GEO from twelve dates a month apart, as one sweep.

Run it from the top of the checkout: python -m tests.benchmarks.launch_dates
"""

import sys

import dcnlp as dc
from tests.benchmarks.long_flights import DAY, module


def from_month(month):
    return module("eclipsed_gto_to_geo").replace(epoch=f"2000-{month:02}-22")


if __name__ == "__main__":
    rows = dc.sweep(from_month, {"month": range(1, 13)}, time_limit=120)
    for row in rows:
        found = row.solution
        print(
            row.parameters, row.error or f"{found.cost / DAY:.3f} days, {found.certificate.verdict}"
        )
    sys.exit(not all(row.solution and row.solution.certificate.passed for row in rows))
