import math
import socket

import pytest

from support.agency_files import DATEX, MORNING, measured_data, site_measurements
from wayside import Flag, WaysideError
from wayside.detectors.options import DetectorOptions
from wayside.detectors.stations import read_stations
from wayside.detectors.whole import read_detectors

BAND = "<lengthCharacteristic><vehicleLength>5.6</vehicleLength></lengthCharacteristic>"
ANY = "<vehicleType>anyVehicle</vehicleType>"


def read(tmp_path, text, stations=()):
    (tmp_path / "m.xml").write_text(text)
    rows = read_detectors(tmp_path / "m.xml", DetectorOptions(), stations, keep_unlisted=True).readings.rows
    values = rows[["time", "period_s", "lane", "count", "speed_kmh", "flags"]].tolist()
    return [tuple(None if math.isnan(value) else value for value in row) for row in values]


def site_table(tmp_path, *indexes):
    described = "".join(
        f'<measurementSpecificCharacteristics index="{index}"><measurementSpecificCharacteristics><period>300</period>'
        f"<specificLane>{lane}</specificLane><specificVehicleCharacteristics>{vehicles}</specificVehicleCharacteristics>"
        "</measurementSpecificCharacteristics></measurementSpecificCharacteristics>"
        for index, (lane, vehicles) in enumerate(indexes, 1)
    )
    name = "<measurementSiteName><values><value>A12 hmp 4.5 Li</value></values></measurementSiteName>"
    place = "<locationForDisplay><latitude>52.1</latitude><longitude>4.5</longitude></locationForDisplay>"
    record = f'<measurementSiteRecord id="s">{name}{described}{place}</measurementSiteRecord>'
    (tmp_path / "s.xml").write_text(DATEX.format("MeasurementSiteTablePublication", record))
    return read_stations(tmp_path / "s.xml", DetectorOptions())


def test_the_site_table_says_which_values_are_bands_of_which_lane(tmp_path):
    (station,) = site_table(tmp_path, ("lane2", ANY), ("lane2", BAND), ("lane2", ANY), *[("lane1", BAND)] * 4)
    assert (station.road, station.position_km, station.lat, station.lon) == ("A12-Li", -4.5, 52.1, 4.5)
    values = [("flow", 600), ("flow", 480), ("speed", 90), ("flow", 120), ("flow", 120), ("speed", 120), ("speed", 80)]
    assert read(tmp_path, measured_data(site_measurements("s", MORNING, *values)), [station]) == [
        (MORNING + 300, 300, 1, 20, 96, 0),
        (MORNING + 300, 300, 2, 50, 90, 0),
    ]


def test_with_no_table_bands_are_not_counted_twice_and_false_zeros_are_not_counts(tmp_path):
    banded = [*(("flow", n) for n in (300, 60, 0, 360)), *(("speed", kmh) for kmh in (110, 80, -1, 105))]
    values = [*banded, ("flow", 0), ("speed", -1), ("flow", 0, "faulty"), ("speed", 0, "faulty")]
    assert [row[1:] for row in read(tmp_path, measured_data(site_measurements("s", MORNING, *values)))] == [
        (60, 1, 6, 105, 0),
        (60, 2, 0, None, 0),
        (60, 3, None, None, Flag.DEVICE_ERROR),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (measured_data(site_measurements("s", MORNING, ("flow", 60)))[:-30], "is not whole XML"),
        (measured_data(site_measurements("s", MORNING, ("flow", "many"))), "siteMeasurements 1 has a wrong value"),
        ("<html><body>502</body></html>", "not DATEX II measured data"),
        (DATEX.format("MeasurementSiteTablePublication", ""), "give it as --stations"),
        ('<payload xmlns="http://datex2.eu/schema/3/d2Payload"/>', "version 3"),
        ("<a>" * 200, "nests deeper"),
        (measured_data("<siteMeasurements>" + "x" * 5_000_000), "over 4 MiB"),
        ("<a>" + "".join(f"<n{n}/>" for n in range(30_000)) + "</a>", "different names"),
    ],
    ids=lambda value: value[:20],
)
def test_wrong_and_unbounded_files_are_refused(tmp_path, text, message):
    with pytest.raises(WaysideError, match=message):
        read(tmp_path, text)


def test_no_entity_is_expanded_and_nothing_is_fetched(tmp_path):
    (tmp_path / "name.txt").write_text("local")
    body = measured_data(site_measurements("s", MORNING, ("flow", "&e;")))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/x"
        for doctype in (
            '[<!ENTITY e "60">]',
            f'[<!ENTITY e SYSTEM "{(tmp_path / "name.txt").as_uri()}">]',
            f'[<!ENTITY e SYSTEM "{url}">]',
            f'SYSTEM "{url}"',
        ):
            with pytest.raises(WaysideError, match="has a DOCTYPE"):
                read(tmp_path, f"<!DOCTYPE d2LogicalModel {doctype}>{body}")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
