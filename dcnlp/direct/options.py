"""IPOPT's options, by how good the initial guess is."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

Options: TypeAlias = dict[str, Any]

# Programs are solved to this residual.
RESIDUAL = 1e-10

_COMMON: Options = {
    "tol": RESIDUAL,
    "acceptable_tol": 1e-7,
    "acceptable_iter": 5,
    "constr_mult_init_max": 1e6,
    "bound_mult_init_method": "mu-based",
    "mu_superlinear_decrease_power": 1.9,
}


def _start(barrier: float, push: float, iterations: int) -> Options:
    """The first barrier parameter, and how far the guess is pushed inside its bounds."""
    pushes = {"bound_push": push, "slack_bound_push": push}
    return _COMMON | pushes | {"mu_init": barrier, "max_iter": iterations}


# From a rough guess.
COLD_START = _start(1e-2, 1e-2, 150)
# From the answer to a nearby problem.
NEAR_START = _start(1e-5, 1e-3, 100)
# From an optimum with one small new burn. A larger barrier would push that burn off the primer's
# peak, and nothing would draw it back.
INSERTION_START = _start(1e-9, 1e-7, 30)
# From the same optimum on another mesh. The barrier must end small enough for every arc to vanish
# whose multiplier would be noticed.
WARM_START = _start(1e-11, 1e-8, 40) | {"compl_inf_tol": 1e-12}
# To be laid over COLD_START or NEAR_START, for a program whose answer is itself only a guess.
LOOSE: Options = {
    "tol": 1e-4,
    "compl_inf_tol": 1e-5,
    "acceptable_tol": 1e-2,
    "acceptable_iter": 3,
    "mu_init": 1e-3,
}


def for_manoeuvre(options: Options, size: float) -> Options:
    """The options with the push inside the bounds shrunk to suit a small manoeuvre's burns."""
    # Options are part of a solver, so powers of ten let it be used again.
    factor = 10.0 ** round(math.log10(size))
    pushes = {"bound_push", "slack_bound_push"} & options.keys()
    return options | {name: options[name] * factor for name in pushes}
