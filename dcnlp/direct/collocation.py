"""Collocation of a given sequence of arcs, and the refinement of its mesh."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from dcnlp.direct.mesh import (
    COARSE_STEP,
    MIN_GROWTH,
    MIN_SEGMENTS,
    Errors,
    estimate,
    even_mesh,
    finer,
)
from dcnlp.direct.options import (
    COLD_START,
    NEAR_START,
    RESIDUAL,
    WARM_START,
    Options,
    for_manoeuvre,
)
from dcnlp.direct.recovery import recover
from dcnlp.direct.transcription import transcribe
from dcnlp.mechanics.layout import TIME
from dcnlp.mechanics.representations import Polar, Representation
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.nlp import NLP
from dcnlp.trajectory import contacts, encounters, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import Peak, is_central_radius, peaks_above
from dcnlp.trajectory.solution import DEFAULT_TOL, Solution
from dcnlp.trajectory.tracks import Track, representation_for, tracks

# Path constraints are imposed from the start on a guess whose residuals come within this of zero.
NEAR_PATH = 0.01
# Along a flat valley, as between nearby circles, a mesh's own error sends IPOPT far. This weight
# on the squared change of each span holds it, and is too small for the certificate to see.
PROXIMAL_WEIGHT = 1e-5
# On a refined mesh, Newton's method stops once the defects could add up to no more than this
# share of the mesh's own error.
RESIDUAL_SHARE = 0.1
# The defects of a small manoeuvre stay below this times its size.
MAX_INFEASIBILITY = 1e-5
# An answer is cut at new eclipses and contact points, and solved again, at most this often.
MAX_RECUTS = 8
# A coast is cut where it breaks a path constraint by more than this.
PATH_VIOLATION = 1e-9

Mesh: TypeAlias = int | float | Sequence[Array | None]


@dataclass(frozen=True, eq=False)
class Collocated:
    """A solved program, as arcs in nondimensional units with the errors of their segments."""

    problem: Problem
    representation: Representation
    arcs: list[Arc]
    errors: list[Errors | None]
    meshes: list[Array | None]
    nlp: NLP
    # Whether the path constraints of all arcs were imposed.
    path: bool
    iterations: int
    # A burn with less delta-v than this counts as vanished.
    least: float = structure.VANISHED

    def solution(self, tol: float = DEFAULT_TOL) -> Solution:
        more = {"iterations": self.iterations, "tol": tol, "nlp": self.nlp}
        return Solution.assemble(self.problem, self.arcs, "collocation", **more)

    def after(self, earlier: Collocated) -> Collocated:
        """With the iterations that led to an earlier answer counted in."""
        least = min(self.least, earlier.least)
        return replace(self, iterations=self.iterations + earlier.iterations, least=least)

    def without_vanished(self) -> Collocated:
        """Without the arcs that have no length. Burns that this joins are solved again as one."""
        scaled = self.problem.scaled
        kept = structure.without_vanished(scaled, self.arcs, self.least)
        arcs = structure.trim_coasts(scaled, structure.merge_arcs(scaled, kept, keep_contacts=True))
        if len(arcs) == len(self.arcs):
            return self
        if sum(arc.meshed for arc in arcs) < sum(arc.meshed for arc in kept):
            arcs = structure.merge_arcs(scaled, arcs)
            step = max(min(COARSE_STEP, 3 * self.error**0.25), 0.1)
            again = collocate_arcs(
                self.problem, arcs, options=NEAR_START, mesh=step, path=self.path, newton=RESIDUAL
            )
            return again.after(self).without_vanished()
        places = iter([self.arcs.index(arc) for arc in kept if arc.meshed])
        own = [next(places) if arc.meshed else None for arc in arcs]
        errors = [None if k is None else self.errors[k] for k in own]
        meshes = [None if k is None else self.meshes[k] for k in own]
        return replace(self, arcs=arcs, errors=errors, meshes=meshes)

    @property
    def cost(self) -> float:
        return self.problem.scaled.cost_at(self.arcs[-1].last)

    @property
    def segments(self) -> int:
        return sum(len(errors.local) for errors in self.errors if errors)

    @property
    def has_inner_contact(self) -> bool:
        """Whether a meshed arc touches a path constraint at a point within it."""
        return self.path and any(len(_cut_at_contact(self, a)) > 1 for a in self.arcs if a.meshed)

    @functools.cached_property
    def error(self) -> float:
        """An estimate of the larger of the scaled miss and the cost's relative error."""
        return estimate([errors for errors in self.errors if errors])


def collocate_arcs(
    problem: Problem,
    arcs: Sequence[Arc],
    *,
    options: Options = COLD_START,
    mesh: Mesh = COARSE_STEP,
    representation: Representation | None = None,
    path: bool = False,
    proximal: float = 0.0,
    newton: float | None = None,
) -> Collocated:
    """The optimum with these arcs, which are its guess, or else a `SolveError`.

    `mesh` is the segments in each arc (an int), their length (a float) or each arc's nodes. Path
    constraints are left out unless `path` asks for them, or the guess or the answer comes near
    one. A `proximal` weight keeps the arcs near their lengths where the cost is almost flat. If
    `newton` is given, that method is tried before IPOPT, for a residual of this size.

    The answer gains a coast wherever a burn has come to cross an engine-off region, and a
    contact point wherever a coast has come to break a path constraint.
    """
    scaled = problem.scaled
    # Left to itself, a flyby, or a flight to or from a hyperbola, dives for the centre.
    path = path or scaled.field.three_body or problem.start.unbound or problem.target.unbound
    path = bool(scaled.path) and (path or _comes_within(scaled, arcs, NEAR_PATH))
    solve = functools.partial(
        _solve, problem, representation=representation, proximal=proximal, newton=newton
    )
    if path and isinstance(mesh, int | float):
        arcs = _cut_coasts(scaled, arcs, -NEAR_PATH)
    found = solve(arcs, options, mesh, path)
    if not found.path and _comes_within(scaled, found.arcs, 0.0):
        found = solve(arcs, options, mesh, True)
    for _ in range(MAX_RECUTS):
        cut = _cut_at_junctions(scaled, found.arcs)
        if cut == found.arcs and not encounters.dates_moved(scaled, arcs, cut):
            return found
        arcs = cut
        if structure.burn_count(cut) > (problem.burns or math.inf):
            raise SolveError(
                f"A burn crosses a shadow or a NoBurns window, and burns={problem.burns} allows "
                "no further one."
            )
        kept = dict(zip(found.arcs, found.meshes))
        meshes = [kept[arc] if arc in kept else _piece_mesh(arc) for arc in cut]
        found = solve(cut, NEAR_START, meshes, found.path).after(found)
    raise SolveError(
        "The answer keeps crossing a shadow, a NoBurns window or a path constraint at new places.",
        found.solution(),
    )


def _comes_within(scaled: NondimensionalProblem, arcs: Sequence[Arc], margin: float) -> bool:
    return any(peaks_above(each, arcs, -margin) for each in scaled.path)


def _cut_at_junctions(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs with the junctions that the rules ask for. Arcs that are not cut stay the same."""
    arcs = contacts.without_idle_contacts(scaled, contacts.cut_at_regions(scaled, arcs))
    return _cut_coasts(scaled, arcs, PATH_VIOLATION)


def _cut_coasts(scaled: NondimensionalProblem, arcs: Sequence[Arc], least: float) -> list[Arc]:
    """The arcs with a contact point wherever a path constraint peaks above `least` on a coast."""
    others = [each for each in scaled.path if not is_central_radius(each)]
    peaks = contacts.inner_peaks(others, arcs, least)
    return contacts.cut_at_peaks(arcs, [each for each in peaks if _breaks_coast(arcs, each[1])])


def _breaks_coast(arcs: Sequence[Arc], peak: Peak) -> bool:
    """Whether a peak is on a coast, and is not the mesh's own error beside a junction."""
    arc = arcs[peak.arc]
    if arc.kind != "coast" or not arc.meshed:
        return arc.kind == "coast"
    return bool(arc.points[0, 1, TIME] < peak.time < arc.points[-1, -2, TIME])


def _piece_mesh(arc: Arc) -> Array | None:
    """Even segments, as many as a part of an arc has kept."""
    return np.linspace(0, 1, max(len(arc.points), MIN_SEGMENTS) + 1) if arc.meshed else None


def _solve(
    problem: Problem,
    arcs: Sequence[Arc],
    options: Options,
    mesh: Mesh,
    path: bool,
    *,
    representation: Representation | None,
    proximal: float,
    newton: float | None,
) -> Collocated:
    """One program, with exactly these arcs."""
    scaled = problem.scaled
    arcs = structure.rotate_to_x_axis(scaled, arcs)
    representation = representation or representation_for(scaled, arcs)
    dynamics = Dynamics(representation, scaled.field)
    guess = tracks(dynamics, scaled.parameters, arcs)
    if not all(np.isfinite(track.x).all() and math.isfinite(track.span) for track in guess):
        raise SolveError("The guess is singular in the variables of the collocation.")
    meshes = [_mesh(track, k, mesh) if track.meshed else None for k, track in enumerate(guess)]
    # From a rough guess, a coast could leap a revolution to a worse optimum. And one whose length
    # does not matter would be pushed out for ever by its barrier.
    rough, trust_region = options is COLD_START, 100.0
    if representation.angle:
        trust_region = math.pi if rough else 2 * math.tau
    built = transcribe(scaled, dynamics, guess, meshes, path=path, trust_region=trust_region)
    size = manoeuvre_size(arcs)
    if proximal:
        built.add_proximal_term(proximal * size)
    solved = built.program.solve(newton=newton, **for_manoeuvre(options, size))
    found, errors = recover(built, solved, size)
    finite = all(np.isfinite(arc.points).all() for arc in found)
    ordered = finite and all(arc.end >= arc.start - 1e-8 for arc in found)
    # IPOPT's own tolerance would let a tiny manoeuvre be left out altogether.
    converged = solved.converged and (size == 1 or solved.infeasibility < MAX_INFEASIBILITY * size)
    if not (converged and ordered):
        budget.check()
        best = Solution.assemble(problem, found, "collocation", nlp=solved) if ordered else None
        raise SolveError(
            f"IPOPT ended with {solved.status} after {solved.iterations} iterations.", best
        )
    growths = [
        solved.x[rows.defects.variables[0, -1]] - track.span
        for rows, track in zip(built.arcs, guess)
        if track.kind == "coast" and not track.meshed
    ]
    confined = max(growths, default=0) > 0.99 * trust_region
    if rough and confined and not isinstance(representation, Polar):
        settings: dict[str, Any] = {"representation": representation, "newton": newton}
        joined = structure.merge_arcs(scaled, found)
        return _solve(problem, joined, NEAR_START, mesh, path, proximal=0.0, **settings)
    kept = iter([nodes for nodes in meshes if nodes is not None])
    meshes = [next(kept) if arc.meshed else None for arc in found]
    return Collocated(
        problem, representation, found, errors, meshes, solved, path, solved.iterations
    )


def _mesh(track: Track, k: int, mesh: Mesh) -> Array:
    if isinstance(mesh, int):
        return np.linspace(0, 1, mesh + 1) if track.kind == "burn" else even_mesh(track, 1 / mesh)
    if isinstance(mesh, float):
        return even_mesh(track, mesh)
    nodes = mesh[k]
    return even_mesh(track, COARSE_STEP) if nodes is None else nodes


def refine_meshes(coarse: Collocated, error: float, growth: float = MIN_GROWTH) -> Collocated:
    """The same arcs on a mesh that aims at `error`, with arcs cut at their contact points.

    Each old segment becomes at least `growth` new ones.
    """
    scaled, arcs, meshes = coarse.problem.scaled, list[Arc](), list[Array | None]()
    for arc, nodes in zip(coarse.arcs, finer(coarse.meshes, coarse.errors, error, growth)):
        if arcs and arc.kind == "coast" and not arc.meshed:
            *before, arc = structure.merge_arcs(scaled, [arcs[-1], arc])
            if not before:
                arcs[-1] = arc
                continue
        pieces = _cut_at_contact(coarse, arc) if coarse.path and arc.meshed else [arc]
        arcs += pieces
        if nodes is None or len(pieces) == 1:
            meshes.append(nodes)
        else:
            meshes += [np.linspace(0, 1, len(nodes) // 2 + MIN_SEGMENTS)] * 2
    given: dict[str, Any] = {
        "mesh": meshes,
        "representation": coarse.representation,
        "path": coarse.path,
    }
    count = sum(len(each) for each in meshes if each is not None) or math.inf
    residual = max(RESIDUAL_SHARE * error / count, RESIDUAL)
    try:
        fine = collocate_arcs(coarse.problem, arcs, options=WARM_START, newton=residual, **given)
    except SolveError:
        try:
            fine = collocate_arcs(
                coarse.problem, arcs, options=WARM_START, proximal=PROXIMAL_WEIGHT, **given
            )
        except SolveError:
            fine = collocate_arcs(coarse.problem, arcs, options=NEAR_START, **given)
    return fine.after(coarse)


def _cut_at_contact(coarse: Collocated, arc: Arc) -> list[Arc]:
    """A meshed arc in two, if it touches a path constraint at one point within it.

    One that touches on many segments follows the bound, where the nodes hold it.
    """
    peaks = contacts.inner_peaks(coarse.problem.scaled.path, [arc], -structure.TOUCHING)
    for each, peak in sorted(peaks, key=lambda pair: -pair[1].value):
        values = each.along(arc.points)[0][:, peak.row].reshape(len(arc.points), -1)
        touching = values > -structure.TOUCHING
        if touching.any(axis=1).sum() <= 3 and not (touching[0, 0] or touching[-1, -1]):
            return contacts.cut_at_peaks([arc], [(each, peak)])
    return [arc]
