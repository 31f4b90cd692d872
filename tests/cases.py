"""The modules of problems/, each solved at most once in a process."""

import functools
import importlib
import warnings

import dcnlp as dc


def problem(name):
    return importlib.import_module(f"problems.{name}").problem


@functools.cache
def solved(name):
    with warnings.catch_warnings(action="ignore"):
        return dc.solve(problem(name))


TWO_BURN_GUESS = (dc.Thrust(2.2), dc.Coast(2.1), dc.Thrust(1.3))
TWO_BURN_COST = 0.399487832877
# At r = (1, 0, 0) and v = (0, 1, 0), from an independent shooting.
TWO_BURN_COSTATE = (0.95366495, -0.06190594, 0, -0.06190594, 0.99150270, 0)
