"""Laws that need no known answer, each tried on pairs of the random missions.

python -m tests.benchmarks.laws --seed 1 --count 200
python -m tests.benchmarks.laws --law backwards --only 3 --verbose
"""

import argparse
import dataclasses
import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

import dcnlp as dc
from tests.benchmarks.missions_drawn import draw
from tests.flying import coast, elements, forces

CLOSE, LOOSE = 3e-4, 1e-2


def _map_end(end, change, body):
    """The end that `change` makes of each of this one's states, or None if it cannot be stated."""
    if isinstance(end, dc.State):
        return dc.State(*change(np.array(end.r), np.array(end.v)))
    if isinstance(end, dc.Hyperbola):
        return end
    if isinstance(end, dc.Orbit) and dc.FREE not in (end.a, end.e, end.inc, end.raan, end.argp):
        state = _map_end(end.at(0, body), change, body)
        angles = elements(np.append(state.r, state.v), body.mu)
        return dc.Orbit(end.a, end.e, angles["inc"], angles["raan"], angles["argp"])
    return None


def backwards(problem, rng):
    """At constant acceleration, the reversed flight costs the same."""
    body, engine = problem.body, problem.engine
    ends = [_map_end(end, lambda r, v: (r, -v), body) for end in (problem.target, problem.start)]
    if None in ends:
        return None
    if isinstance(engine, dc.Engine):
        # This is the acceleration at the end of the plan, or more, so the problem stays feasible.
        engine = dc.Engine(acceleration=3 * engine.thrust / engine.mass / 1000)
    problem = problem.replace(engine=engine)
    return problem, problem.replace(start=ends[0], target=ends[1])


def turned(problem, rng):
    """A problem costs the same in other axes: any, or with J2 those that keep the pole."""
    about_pole = Rotation.from_euler("z", rng.uniform(0, math.tau))
    turn = about_pole if problem.perturbations else Rotation.random(rng=rng)

    def change(r, v):
        return turn.apply(r), turn.apply(v)

    start, target = (_map_end(end, change, problem.body) for end in (problem.start, problem.target))
    if isinstance(problem.target, dc.Rendezvous):
        target = dc.Rendezvous(_map_end(problem.target.state, change, problem.body))
    elif isinstance(problem.target, dc.Intercept):
        target = dc.Intercept(turn.apply(np.array(problem.target.r)))
    return (problem, problem.replace(start=start, target=target)) if start and target else None


def freed(problem, rng):
    """Freeing an element does not raise the cost."""
    target = problem.target
    if not isinstance(target, dc.Orbit):
        return None
    fixed = [name for name in ("e", "inc", "raan", "argp") if getattr(target, name) is not dc.FREE]
    if not fixed:
        return None
    looser = dataclasses.replace(target, **{rng.choice(fixed): dc.FREE})
    return problem, problem.replace(target=looser)


def limited(problem, rng):
    """Nor does making the time a limit."""
    return (problem, problem.replace(time=None, max_time=problem.time)) if problem.time else None


def more_time(problem, rng):
    if not problem.max_time:
        return None
    return problem, problem.replace(max_time=problem.max_time * rng.uniform(1.1, 2))


def more_thrust(problem, rng):
    """More thrust costs no more, given enough burns to stand for a long one."""
    if not isinstance(engine := problem.engine, dc.Engine):
        return None
    stronger = dataclasses.replace(engine, thrust=engine.thrust * rng.uniform(1.1, 3))
    return problem.replace(burns=None), problem.replace(engine=stronger, burns=None)


def more_burns(problem, rng):
    return (problem, problem.replace(burns=problem.burns + 1)) if problem.burns else None


def impulses(problem, rng):
    """Impulses cost no more than finite burns. A long burn may stand for several of them."""
    if isinstance(problem.engine, dc.Impulsive) or problem.objective != "fuel":
        return None
    return problem, problem.replace(engine=dc.Impulsive(), burns=None)


def waiting(problem, rng):
    """The rest of a flight that first coasts is a flight too, so it costs no less than the best."""
    start, target, time = problem.start, problem.target, problem.time or problem.max_time
    if not (time and isinstance(start, dc.State) and isinstance(problem.engine, dc.Impulsive)):
        return None
    wait, pushes = rng.uniform(0.2, 0.9) * time, forces(problem.body, problem.perturbations)

    def later(state):
        flown = coast(np.append(state.r, state.v), wait, problem.body.mu, pushes=pushes)[0]
        return dc.State(flown[:3], flown[3:])

    lowest = coast(np.append(start.r, start.v), wait, problem.body.mu, pushes=pushes)[1]
    if lowest < (problem.least_radius or 0):
        return None
    if isinstance(target, dc.Rendezvous):
        target = dc.Rendezvous(later(target.state), target.offset)
    elif isinstance(target, dc.Intercept) and isinstance(target.r, dc.State):
        target = dc.Intercept(later(target.r))
    left = {"time" if problem.time else "max_time": time - wait}
    return problem.replace(start=later(start), target=target, **left), problem


EQUALITIES = backwards, turned
LAWS = {
    law.__name__: law
    for law in (*EQUALITIES, freed, limited, more_time, more_thrust, more_burns, impulses, waiting)
}


def pair(name, seed, index):
    """The first mission of this index's own series that suits the law, and its two problems."""
    for attempt in range(1000):
        mission = draw(seed, 1000 * index + attempt)
        if problems := LAWS[name](mission.problem, np.random.default_rng([seed, index])):
            return mission, problems
    raise LookupError(f"No mission suits {name}.")


def breach(name, seed, time_limit, verbose, index):
    """By what share of the cost the law fails. It is infinite if either solve does."""
    mission, problems = pair(name, seed, index)
    options = {"time_limit": time_limit, "progress": print if verbose else None}
    try:
        with warnings.catch_warnings(action="ignore"):
            first, second = (dc.solve(problem, **options).cost for problem in problems)
    except (dc.SolveError, dc.ProblemError) as error:
        print(f"{name} {index} ({mission}): {str(error)[:150]}", flush=True)
        return math.inf
    # Costs below this share of the plan's are rounding, as where a coast alone arrives.
    excess = (second - first) / max(first, second, 1e-3 * mission.cost)
    excess = abs(excess) if LAWS[name] in EQUALITIES else max(excess, 0)
    if excess > CLOSE:
        print(f"{name} {index} ({mission}): {second:.6g} against {first:.6g}", flush=True)
    return excess


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--law", choices=LAWS, nargs="+", default=list(LAWS))
    parser.add_argument("--only", type=int, nargs="+")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--verbose", action="store_true", help="show each search")
    given = parser.parse_args()
    rows = []
    with ProcessPoolExecutor(given.workers) as pool:
        for name in given.law:
            one = partial(breach, name, given.seed, given.time_limit, given.verbose)
            each = pool.map if given.workers > 1 else map
            found = np.array(list(each(one, given.only or range(given.count))))
            counts = (
                len(found),
                sum(found <= CLOSE),
                sum(found <= LOOSE),
                sum(found == math.inf),
            )
            rows.append(f"| {name} | {' | '.join(map(str, counts))} |")
    print(f"| Law | Pairs | Within {CLOSE:g} | Within {LOOSE:g} | Not solved |\n{'|---' * 5}|")
    print(*rows, sep="\n")


if __name__ == "__main__":
    main()
