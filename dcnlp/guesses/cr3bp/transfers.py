"""The source of guesses from patched coasts: many paths are ranked cheaply, and a few are kept."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from dcnlp.guesses.cr3bp.burns import to_arcs
from dcnlp.guesses.cr3bp.descent import Stage, descend
from dcnlp.guesses.cr3bp.fans import Scales
from dcnlp.guesses.cr3bp.flybys import patch_flybys
from dcnlp.guesses.cr3bp.patching import drop_alike, patch_coasts
from dcnlp.guesses.cr3bp.shapes import estimate_delta_v, nearest_ends
from dcnlp.guesses.cr3bp.sims_flanagan import STEP, Path
from dcnlp.guesses.guess import Guess
from dcnlp.mechanics.layout import POSITION
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.model.problem import Problem

# For each stage of the descent: how many paths may enter, and by what share of the least estimated
# cost one may be dearer and still go on. The last estimate has been 7% too low, where a burn starts
# at an unstable point.
STAGES = (
    (32, 0.5, Stage(smoothing=0.7, uneven=0.3, overthrust=3.0, iterations=14)),
    (14, 0.25, Stage(smoothing=0.15, uneven=0.1, overthrust=0.3, iterations=22)),
    (6, 0.12, Stage(smoothing=0.02, uneven=0.02, overthrust=0.05, iterations=35)),
    (4, 0.08, Stage(smoothing=0.003, uneven=0.004, overthrust=0.02, iterations=50)),
)
# Past close flybys, the model's coasts have erred by this much delta-v.
MODEL_ERROR = 3e-3
# An estimate of a path's cost may be this share too high. Two within the second share are one.
ESTIMATE_ERROR, SAME_COST = 0.02, 5e-4
# With no limit on the time, paths of up to this long are patched.
OPEN_TIME = 1.5 * math.pi
# Or this many times what the engine needs, where that is longer or the time is the objective.
TIME_MARGIN = 2.0


def from_patched_coasts(
    problem: Problem, *, seed: int = 0, flyby: bool = False, split: bool = False
) -> Iterator[Guess]:
    """The cheapest of many patched paths, as burns and coasts. Each `seed` samples other coasts.

    With `flyby`, they all pass close to the smaller primary. With `split`, some make a long burn
    in parts.
    """
    scaled, fuel = problem.scaled, problem.objective == "fuel"
    patch = patch_flybys if flyby else patch_coasts
    ranked = _rank_paths(scaled, *patch(scaled, _horizon(scaled), seed, split=split))
    for cost, path in ranked:
        bound = (1 - ESTIMATE_ERROR) * cost - MODEL_ERROR if fuel else -math.inf
        name = f"patched coasts over {path.times[-1]:.3g} with delta-v {path.sizes.sum():.4g}"
        yield Guess(name, to_arcs(scaled, path), near=True, step=STEP, expected_cost=bound)


def _horizon(scaled: NondimensionalProblem) -> float:
    """The longest time of flight that a patched path may have."""
    if scaled.deadline < math.inf and scaled.problem.objective != "time":
        return scaled.deadline
    first, last = ends = nearest_ends(scaled)
    burning = float(scaled.burn_time(estimate_delta_v(scaled, ends)))
    if scaled.problem.objective != "time":
        return max(OPEN_TIME, TIME_MARGIN * burning)
    crossing = 2 * math.sqrt(math.dist(first[POSITION], last[POSITION]) / scaled.acceleration)
    return min(scaled.deadline, TIME_MARGIN * max(burning, crossing) or OPEN_TIME)


def _rank_paths(
    scaled: NondimensionalProblem, scales: Scales, paths: Iterator[Path]
) -> list[tuple[float, Path]]:
    """Distinct paths with their estimated costs, the cheapest first."""
    mass_ratio = float(scaled.parameters[MASS_RATIO])
    ranked = list[tuple[float, Path]]()
    for count, excess, stage in STAGES:
        entrants = itertools.islice(drop_alike(mass_ratio, scales, paths), count)
        found = [descend(scaled, path, stage) for path in entrants]
        ranked = []
        for path, cost in sorted(found, key=lambda pair: pair[1]):
            if cost == math.inf or (ranked and cost > (1 + excess) * ranked[0][0] + MODEL_ERROR):
                break
            if not ranked or cost > (1 + SAME_COST) * ranked[-1][0]:
                ranked.append((cost, path))
        paths = (path for _, path in ranked)
    return ranked
