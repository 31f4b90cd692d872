import csv

import numpy as np
import pandas
import pytest

import dcnlp as dc
from dcnlp.report.tables import write_table
from tests.report.flights import GEO, KINDS, flight


def history(kind, tmp_path, **options):
    dc.write_csv(flight(kind), tmp_path / "history.csv", **options)
    return pandas.read_csv(tmp_path / "history.csv")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "many_burns"])
def test_each_kind_has_units_and_spans_its_flight(kind, tmp_path):
    table = history(kind, tmp_path)
    assert table.columns.str.fullmatch(r"\w+ \[.+\]").all()
    assert table.iloc[[0, -1], 0].tolist() == pytest.approx([0, flight(kind).time_of_flight])
    assert table.filter(regex="^(?!apoapsis)").notna().all(axis=None)


def test_the_thrust_column_integrates_to_the_delta_v(tmp_path):
    table = history("leo_to_geo", tmp_path)
    size = np.linalg.norm(table.filter(like="thrust_"), axis=1)
    area = (size[1:] + size[:-1]) / 2 @ np.diff(table["t [s]"])
    assert area == pytest.approx(flight("leo_to_geo").delta_v, rel=1e-3)
    assert 1000 * size[0] * table["mass [kg]"][0] == pytest.approx(2000)
    assert table["periapsis [km]"].iloc[-1] == pytest.approx(GEO)


def test_given_times_are_written_exactly(tmp_path):
    history("leo_to_geo", tmp_path, times=[0, 600, 9000])
    exact = np.loadtxt(tmp_path / "history.csv", delimiter=",", skiprows=1)
    assert np.array_equal(exact[:, 1:7], flight("leo_to_geo").state([0, 600, 9000]))
    with pytest.raises(dc.ProblemError, match="outside the flight"):
        history("leo_to_geo", tmp_path, times=[1e6])


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_formula_reaches_a_cell(delimiter, tmp_path):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", " =1", "é\n=1", "a;=1", 'a,"=1']
    write_table(tmp_path / "t.csv", texts, [texts])
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    assert len(rows) == 2
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in rows for cell in row)


def test_negative_numbers_stay_numbers(tmp_path):
    write_table(tmp_path / "t.csv", "abc", [[-1, np.float64(-2.5), np.int64(-3)]])
    assert (tmp_path / "t.csv").read_text().split() == ["a,b,c", "-1,-2.5,-3"]
