"""What a certificate's findings mean, in sentences with the problem's own units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dcnlp.mechanics import rocket
from dcnlp.mechanics.layout import DELTA_V_COSTATE, POSITION, PRIMER, TIME, VELOCITY
from dcnlp.model.bodies import EARTH, SUN
from dcnlp.model.frame import cross
from dcnlp.model.problem import Problem
from dcnlp.model.units import DAY, Display, built_in
from dcnlp.numerics.kernels import Array
from dcnlp.optimality import integrals
from dcnlp.optimality.switching import Violation, end_moves
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Trajectory
from dcnlp.trajectory.solution import Solution
from dcnlp.trajectory.verdict import Check

MAX_VIOLATIONS = 3
# Burns within this ratio of the smallest are about as small.
SMALL_BURN_RATIO = 1.5
NO_FLIGHT = (
    "The stored points are no flight of this problem: they are far from its equations of motion, "
    "or too large to compute with."
)
_FINDINGS = {
    "target": "Propagated again, the steering misses the target by {:.2g}, in scaled units.",
    "dynamics": "The stored states break the equations of motion by {:.2g}.",
    "adjoint": "The costates break the adjoint equations by {:.2g}.",
    "primer": "The thrust is off the primer (1 - cos = {:.2g}): the steering can be improved.",
    "hamiltonian": "The Hamiltonian is off by {:.2g}: a switch or the time of flight should move.",
    "transversality": "Transversality fails by {:.2g}: a free end or the time should move.",
    "second_order": (
        "This is a saddle point, or an extremal past a conjugate point: a neighbouring flight with "
        "the same burns is cheaper. Give it to dcnlp.solve as the guess."
    ),
    **integrals.REMEDIES,
}
_ORDINALS = ("A first", "A second", "A third", "A fourth", "A fifth", "A sixth", "A seventh")
_APSIDES: dict[object, tuple[str, str]] = {
    EARTH: ("perigee", "apogee"),
    SUN: ("perihelion", "aphelion"),
}


def describe_checks(
    solution: Solution, checks: Mapping[str, Check], broken: Mapping[str, float]
) -> list[str]:
    """A sentence for each failed check but `switching`. `broken` has each limit's violation."""
    failed = {name: check for name, check in checks.items() if check.passed is False}
    sentences = [
        f"{name} is broken by {violation:.2g}, in scaled units."
        for name, violation in broken.items()
        if not violation <= checks["constraints"].limit
    ]
    sentences += [_FINDINGS[k].format(check.value) for k, check in failed.items() if k in _FINDINGS]
    if failed.keys() & {"dynamics", "adjoint", "powers"}:
        meshed = any(arc.meshed for arc in solution.arcs)
        remedy = "Refine the mesh, or give" if meshed else "Give"
        sentences.append(f"{remedy} it to dcnlp.solve as the guess.")
    return sentences


def describe_violations(solution: Solution, found: Sequence[Violation], limit: float) -> list[str]:
    """What to change for the largest violations of the switching function."""
    required = [each for each in found if each.required and each.size < math.inf]
    optional = [each for each in found if not each.required]
    sentences = []
    later = sooner = False
    if required:
        later, sooner = end_moves(solution.problem.scaled, solution.working.arcs, limit)
    if later:
        sentences.append(
            "The primer rises after the first impulse: coast first, and make it later."
        )
    if sooner:
        sentences.append(
            "The primer falls before the last impulse: make it sooner, and coast last."
        )
    chosen = required[:MAX_VIOLATIONS] or optional[:1]
    return sentences + list(dict.fromkeys(_describe(solution, each) for each in chosen))


def _describe(solution: Solution, violation: Violation) -> str:
    where, further = _where(solution, violation.point), _further_burn(solution)
    if not violation.required:
        return (
            f"{further} on an end orbit, {where}, would save fuel and take longer: "
            "certificate.saving says how much."
        )
    primer = _primer(solution, violation.point)
    if violation.arc.kind == "coast":
        return f"{further}, {where}, would help. The primer peaks there at {primer}."
    if violation.arc.kind == "burn":
        return f"The primer falls to {primer}, {where}: a coast there would help."
    return f"The primer is {primer}, at the impulse {where}: resize or move it."


def describe_saving(solution: Solution, better: Solution, worst: Violation) -> list[str]:
    """What the `better` plan of one more burn saves, and where the `worst` violation lies.

    The last of its small burns is called the further one. It need not be at the primer's peak.
    """
    burns = [arc for arc in better.working.arcs if arc.kind != "coast"]
    smallest = min(arc.delta_v for arc in burns)
    burn = [arc for arc in burns if arc.delta_v <= SMALL_BURN_RATIO * smallest][-1]
    middle = Trajectory([burn]).at(np.array([(burn.start + burn.end) / 2]))[0]
    saving = solution.cost - better.cost
    verb = "peaks at" if worst.arc.kind == "coast" else "falls to"
    return [
        f"{_further_burn(solution)}, {_where(better, middle)}, would save about "
        f"{describe_cost(solution, saving)}.",
        f"The primer {verb} {_primer(solution, worst.point)}, {_where(solution, worst.point)}.",
    ]


def _further_burn(solution: Solution) -> str:
    scaled = solution.problem.scaled
    count = structure.burn_count(solution.arcs) + scaled.parking_burns
    ordinal = _ORDINALS[count] if count < len(_ORDINALS) else "One more"
    return f"{ordinal} {'impulse' if scaled.impulsive else 'burn'}"


def _primer(solution: Solution, point: Array) -> str:
    scaled = solution.problem.scaled
    unit = scaled.cost_unit / scaled.frame.speed
    threshold = -point[DELTA_V_COSTATE] * float(scaled.flow_ratio(point))
    size = math.hypot(*point[PRIMER])
    return f"{size * unit:.5g}, against a threshold of {threshold * unit:.5g}"


def _where(solution: Solution, point: Array) -> str:
    return _place(solution.problem, point) + _time(solution, point[TIME])


def describe_cost(solution: Solution, saving: float) -> str:
    """A saving in the cost's units, and in kg if it is one of fuel."""
    problem = solution.problem
    if problem.objective == "time":
        size, name = Display.of(problem).time_unit(saving)
        return f"{_rounded(saving / size)} {name}"
    if problem.objective != "fuel":
        return f"{_rounded(saving)} of the objective"
    text = describe_speed(problem, saving)
    scaled = problem.scaled
    if solution.final_mass and scaled.inverse_exhaust_speed:
        ratio = rocket.mass_ratio(saving / scaled.frame.speed, scaled.inverse_exhaust_speed)
        text += f" ({_rounded(solution.final_mass * (ratio - 1))} kg)"
    return text


def describe_speed(problem: Problem, speed: float) -> str:
    size, unit = Display.of(problem).speed(speed)
    return f"{_rounded(speed / size)} {unit}"


def _rounded(value: float) -> str:
    """Two significant digits, without an exponent for large numbers."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def _time(solution: Solution, time: float) -> str:
    scaled, arcs = solution.problem.scaled, solution.working.arcs
    first, last, time = (scaled.frame.time * each for each in (arcs[0].start, arcs[-1].end, time))
    display, longest = Display.of(solution.problem), max(last, time, first - time)
    # The table of burns keeps to the problem's own unit for up to a day.
    size, unit = display.time_unit(longest if longest * display.seconds > DAY else 0)
    if time < first:
        return f"{(first - time) / size:.5g} {unit} before the start"
    return f"at {time / size:.5g} {unit}"


def _place(problem: Problem, point: Array) -> str:
    """Where on its orbit a point is, if that means anything."""
    r, v = point[POSITION], point[VELOCITY]
    radius, h = math.hypot(*r), math.hypot(*cross(r, v))
    along, across = h**2 / radius - 1, h * (r @ v) / radius
    if problem.scaled.field.three_body or not math.hypot(along, across) > 0.01:
        return ""
    if abs(across) < 0.5 * abs(along):
        body = built_in(problem.body)
        low, high = _APSIDES.get(body, ("periapsis", "apoapsis"))
        return f"near {low if along > 0 else high} "
    return f"at a true anomaly of {math.degrees(math.atan2(across, along)) % 360:.0f} degrees, "
