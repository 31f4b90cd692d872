import dataclasses
import json
import math
import os
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.model.validation import STATEMENTS
from dcnlp.report import saving
from dcnlp.trajectory.verdict import Check
from tests.report.flights import KINDS, flight

VERSION_1 = Path(__file__).with_name("two_burn_version_1.json")
WITH_FUNCTIONS = {"insertion": "constraints", "greatest_radius": "objective"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a résult.json"


def assert_same(loaded, solution):
    for field in dataclasses.fields(solution):
        if field.name not in ("arcs", "alternatives", "nlp"):
            assert getattr(loaded, field.name) == getattr(solution, field.name), field.name
    for a, b in zip(loaded.arcs, solution.arcs, strict=True):
        assert a.kind == b.kind and a.points.tobytes() == b.points.tobytes()
    for a, b in zip(loaded.alternatives, solution.alternatives, strict=True):
        assert_same(a, b)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_survives_exactly(kind, path):
    solution = flight(kind)
    dc.save(solution, path)
    loaded = dc.load(path, problem=solution.problem if kind in WITH_FUNCTIONS else None)
    assert_same(loaded, solution)
    times = np.linspace(0, solution.time_of_flight, 7)
    assert np.array_equal(loaded.costate(times), solution.costate(times))
    assert str(loaded) == str(solution)


def problems_of_every_part():
    """Between them, these hold each kind of end, engine, force and rule, with and without code."""
    low, electric = dc.Orbit.circular(7000, 0.5), dc.Engine(thrust=0.5, isp=2000, mass=900)
    here = low.at(0, dc.EARTH)
    earth = dc.Problem(here, low, electric, body=dc.EARTH, epoch="2030-03-01 10:00 TT", time=9e4)
    targets = [
        dc.MeanOrbit.from_apsides(7100, 7200, 0.5, raan=dc.FREE),
        dc.Geostationary(-1.3),
        dc.Orbit.from_apsides(6900, dc.FREE),
        dc.Orbit.from_apsides(dc.FREE, 9000),
        dc.Hyperbola((1, 2, 0.5)),
        dc.Intercept(low.at(1, dc.EARTH)),
        dc.Rendezvous(low.at(1, dc.EARTH), offset=(0, -1, 0)),
    ]
    yield from (earth.replace(target=target) for target in targets)
    rules = [dc.NoBurns(10, 20), dc.Sunlit("umbra")]
    yield earth.replace(max_burn=900, min_coast=600, steering="inertial", constraints=rules)
    forces = [dc.EARTH.zonal, dc.ThirdBody("moon"), dc.SolarPressure(9, 1.1), dc.Drag(4, 2.0)]
    yield earth.replace(perturbations=forces)
    yield earth.replace(perturbations=[dc.Drag(4, density=lambda h: 1e-9 / h)])
    yield earth.replace(engine=dc.Engine(thrust=lambda s: 1e8 / s.sun_distance, isp=900, mass=90))
    ahead = [kind(lambda s: s.relative[1] <= 0) for kind in (dc.Always, dc.AtEnd, dc.DuringBurns)]
    heavy = dc.AfterBurn(1, lambda s: s.mass >= 800)
    yield earth.replace(target=targets[-1], burns=2, constraints=[*ahead, heavy])
    launch = dc.Departure("earth", window=(0, 1e7), parking=(6578, 6578))
    arrival = dc.Arrival(dc.planet("mars", earth.epoch), v_inf=1)
    yield dc.Problem(launch, arrival, dc.Impulsive(), body=dc.SUN, epoch=earth.epoch)
    retrograde = dc.PeriodicOrbit.dro(dc.EARTH_MOON, 2.7)
    parked = dc.Around(2, dc.Orbit.circular(0.01, 1, dc.FREE))
    yield dc.Problem(retrograde, parked, dc.Impulsive(), body=dc.EARTH_MOON)


@pytest.mark.slow
def test_each_part_of_a_problem_survives_exactly(path):
    types = set()
    for problem in problems_of_every_part():
        dc.save(flight("impulsive").replace(problem=problem, certificate=None), path)
        types |= set(re.findall(r'"type": "(\w+)"', path.read_text()))
        needed = problem if json.loads(path.read_text())["functions"] else None
        assert dc.load(path, problem=needed).problem == problem
        assert pickle.loads(pickle.dumps(problem)) == problem
    assert set(STATEMENTS) & set(dc.__all__) - types <= {"Thrust", "Coast"}


def test_alternatives_and_unmeasured_checks_survive_as_strict_json(path):
    certificate = dc.Certificate({"target": Check(math.inf, 1e-7)}, ('Odd ], "text" ], too',))
    solution = flight("canonical").replace(certificate=certificate, alternatives=(flight("shot"),))
    dc.save(solution, path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert_same(dc.load(path), solution)


def test_a_version_1_file_evaluates_certifies_shoots_and_guides():
    loaded, optimum = dc.load(VERSION_1), 0.3994878329
    assert loaded.delta_v == pytest.approx(optimum, rel=1e-5)
    assert np.linalg.norm(loaded.state(loaded.time_of_flight)[:3]) == pytest.approx(3)
    assert dc.certify(loaded).passed
    assert dc.shoot(loaded).delta_v == pytest.approx(optimum, rel=1e-9)
    assert dc.solve(loaded.problem, guess=loaded).delta_v == pytest.approx(optimum, rel=2e-7)


@pytest.mark.parametrize("kind", WITH_FUNCTIONS)
def test_a_file_says_that_it_lacks_functions(kind, path):
    dc.save(flight(kind), path)
    assert json.loads(path.read_text())["functions"] == [WITH_FUNCTIONS[kind]]
    with pytest.raises(dc.ProblemError, match=f"{WITH_FUNCTIONS[kind]}.*problem="):
        dc.load(path)


def test_functions_written_again_are_accepted_and_others_refused(path):
    solution = flight("greatest_radius")
    dc.save(solution, path)

    def height(point):
        return -point.radius

    assert dc.certify(dc.load(path, problem=solution.problem.replace(objective=height))).passed
    for change in ({"objective": lambda s: -s.energy}, {"time": 3.0}):
        with pytest.raises(dc.ProblemError, match=f"differs.*{next(iter(change))}"):
            dc.load(path, problem=solution.problem.replace(**change))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_saved_again_by_an_editor_loads_the_same(encoding, path):
    path.write_bytes(VERSION_1.read_text().replace("\n", "\r\n").encode(encoding))
    assert_same(dc.load(path), dc.load(VERSION_1))


def test_loading_leaves_the_warning_filters_to_other_threads(monkeypatch):
    dc.load(VERSION_1)
    with monkeypatch.context() as patch:
        for name in "catch_warnings", "simplefilter", "filterwarnings":
            patch.setattr(warnings, name, None)
        dc.load(VERSION_1)


def test_a_name_in_a_code_page_is_not_guessed_at(path):
    path.write_bytes(
        VERSION_1.read_text().replace('"name": ""', '"name": "Vénus"').encode("cp1252")
    )
    with pytest.raises(dc.ProblemError, match="line 5.*UTF-8"):
        dc.load(path)


def test_a_file_cut_anywhere_is_called_truncated(path):
    data = VERSION_1.read_bytes()
    for size in [1, 12, len(data) - 2, *np.random.default_rng(0).integers(1, len(data) - 2, 40)]:
        path.write_bytes(data[:size])
        with pytest.raises(dc.ProblemError, match="truncated"):
            dc.load(path)


@pytest.mark.parametrize(
    "data",
    [b"t,x\n0,1\n", b'{"a": 1}', b"[" * 100_000, pickle.dumps({}), b"\x89PNG\r\n\x1a\n"],
    ids=["csv", "json", "nested", "pickle", "png"],
)
def test_a_foreign_file_is_called_so(data, path):
    path.write_bytes(data)
    with pytest.raises(dc.ProblemError, match="not a dcnlp solution"):
        dc.load(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "newer"),
        ('"type": "Engine"', '"type": "eval"', "cannot hold"),
        ('"a": 3.0', '"a": NaN', "finite"),
        ('"kind": "coast"', '"kind": "burn"', "shape"),
        ('"arcs"', '"arks"', "lacks 'arcs'"),
        ('"x", "y"', '"y", "x"', "columns"),
        ('"tol":', '"tol"', "line"),
    ],
)
def test_a_changed_file_gets_its_cause(old, new, cause, path):
    path.write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(dc.ProblemError, match=cause):
        dc.load(path)


def test_any_value_of_the_wrong_kind_is_loaded_or_refused_cleanly(path):
    def places(value):
        keys = value if isinstance(value, dict) else range(min(len(value), 2))
        for key in keys:
            yield value, key
            if isinstance(value[key], dict | list):
                yield from places(value[key])

    dc.save(flight("impulsive"), path)
    document = json.loads(path.read_text())
    for holder, key in list(places(document)):
        kept = holder[key]
        for holder[key] in (None, "x", [], {}, 10**400):
            path.write_text(json.dumps(document))
            try:
                str(dc.load(path))
            except dc.ProblemError as error:
                assert path.name in str(error)
        holder[key] = kept


@pytest.mark.parametrize(
    ("columns", "factor", "cause"),
    [(slice(0, 3), 1e-300, "origin"), (slice(3, 6), 1e160, "too large"), (7, 1e300, "too large")],
    ids=["positions", "velocities", "times"],
)
def test_numbers_that_would_overflow_are_refused(columns, factor, cause, path):
    document = json.loads(VERSION_1.read_text())
    for arc in document["arcs"]:
        points = np.array(arc["points"])
        points[..., columns] *= factor
        arc["points"] = points.tolist()
    path.write_text(json.dumps(document))
    with pytest.raises(dc.ProblemError, match=cause):
        dc.load(path)


def stop_everywhere(arcs):
    for arc in arcs:
        arc["points"][..., 3:6] = 0


def coast_for_ages(arcs):
    arcs[1]["points"][0, 1, 7] += 1e9
    arcs[2]["points"][..., 7] += 1e9


@pytest.mark.parametrize("spoil", [stop_everywhere, coast_for_ages])
def test_an_absurd_flight_is_printed_and_failed(spoil, path):
    """To propagate either step by step would never end."""
    document = json.loads(VERSION_1.read_text())
    for arc in document["arcs"]:
        arc["points"] = np.array(arc["points"])
    spoil(document["arcs"])
    path.write_text(json.dumps(document, default=np.ndarray.tolist))
    loaded = dc.load(path)
    assert "does not fly" in str(loaded.replace(certificate=dc.certify(loaded)))


def test_a_flood_of_empty_values_is_refused_before_it_is_parsed(path, monkeypatch):
    path.write_text(VERSION_1.read_text().replace('"arcs": [', '"arcs": [' + "[]," * 2_000_000))
    monkeypatch.setattr(json, "loads", None)
    with pytest.raises(dc.ProblemError, match="more values"):
        dc.load(path)


def test_missing_empty_and_oversized_files_are_named(path):
    with pytest.raises(dc.ProblemError, match="No such file"):
        dc.load(path)
    path.touch()
    with pytest.raises(dc.ProblemError, match="empty"):
        dc.load(path)
    os.truncate(path, saving.MOST_BYTES + 1)
    with pytest.raises(dc.ProblemError, match="too large"):
        dc.load(path)


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_whole(step, fault, path, monkeypatch):
    def fail(*_):
        raise fault

    solution = flight("canonical")
    path.write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(dc.ProblemError if isinstance(fault, OSError) else KeyboardInterrupt):
        dc.save(solution, path)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


def test_saving_again_keeps_a_link_and_a_private_mode(path):
    path.touch(0o600)
    (link := path.with_name("link.json")).symlink_to(path)
    dc.save(flight("canonical"), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert_same(dc.load(path), flight("canonical"))
