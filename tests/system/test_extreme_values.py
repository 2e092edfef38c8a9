"""Values that fuzzing found to end in a traceback or an overflow."""

import json

import pytest

from support.agency_files import MORNING, STATIONS, measured_data, query, run, site_measurements, traffic, write
from support.offline import region_config
from wayside import WaysideError
from wayside_aggregator.enrol.registry import Registry
from wayside_aggregator.reports.road_shapes import read_road_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("no_date", ["0001-01-01", "9999-12-31T23:59:59-12:00"])
def test_a_row_with_a_databases_empty_date_is_skipped_and_named(no_date, tmp_path):
    path = write(tmp_path / "d.csv", [*traffic(40), (no_date, "A", 1, 5, 4, 100)])
    output = run("import", path, "--db", tmp_path / "a.db", "--no-analyses").output
    assert "is not within the years 1000 to 9998" in output
    assert query(tmp_path / "a.db", "SELECT count(*) FROM intervals") == [(240,)]


def test_huge_and_tiny_numbers_overflow_nothing(tmp_path):
    extreme = [
        (MORNING + 30 * n, "A", 1, *values) for n, values in ((41, ("1e308", 4, 99)), (42, ("1e-320", 4, "1e-320")))
    ]
    (tmp_path / "s.csv").write_text(STATIONS)
    result = run("density", write(tmp_path / "d.csv", traffic(40) + extreme), "--stations", tmp_path / "s.csv")
    assert "1e308" in result.stderr and "inf" not in result.stdout


def test_rows_that_are_decades_apart_are_not_taken_for_one_interval(tmp_path):
    (tmp_path / "s.csv").write_text(STATIONS)
    path = write(tmp_path / "d.csv", traffic(1, start=-30) + traffic(1))
    assert "days apart" in run("density", path, "--stations", tmp_path / "s.csv", ok=False).output


def test_a_datex_value_out_of_range_is_named(tmp_path):
    (path := tmp_path / "m.xml").write_text(measured_data(site_measurements("s", MORNING, ("flow", 1e300))))
    assert "out of range" in run("import", path, "--db", tmp_path / "a.db", ok=False).output


def test_a_position_that_no_road_has_is_refused(tmp_path):
    with pytest.raises(WaysideError, match="position_km"):
        region_config(tmp_path, site=[{"name": "a", "road": "a1", "position_km": 1e30}])


def test_an_enrolment_that_names_an_unknown_region_is_called_damaged(tmp_path):
    (path := tmp_path / "enrolled.json").write_text(json.dumps({"regions": {"north": "east"}}))
    with pytest.raises(WaysideError, match="names region 'east', which has no broker"):
        Registry.load(path)


def test_a_road_whose_properties_are_a_list_is_refused(tmp_path):
    line = {"properties": ["a1"], "geometry": {"type": "LineString", "coordinates": [[5, 52], [5.1, 52]]}}
    (path := tmp_path / "roads.json").write_text(json.dumps(line))
    with pytest.raises(WaysideError, match="feature 1"):
        read_road_lines(path)
