from contextlib import closing

import pytest

from support.agency_files import run, traffic, write
from support.rig import fetch, query
from wayside_aggregator.intake.agency.names import site_name
from wayside_aggregator.storage.store import Store


@pytest.mark.parametrize(
    ("agency_id", "name"),
    [("Zürich Süd", "Zurich_Sud"), ("Αθήνα 1/2", "Αθήνα_1_2"), ("東京", "東京"), ("दिल्ली", "दिल्ली"), ("#", "site")],
)
def test_a_name_keeps_its_letters(agency_id, name):
    assert site_name(agency_id) == name


def load(folder, station, *options, **when):
    run("import", write(folder / "a.csv", traffic(stations=[station], **when)), "--db", folder / "a.db", *options)
    return dict(query(folder / "a.db", "SELECT site, count(*) FROM intervals GROUP BY site"))


@pytest.mark.slow
def test_stations_in_another_script_stay_apart_from_file_to_dashboard(rig):
    (stations := rig.folder / "s.csv").write_text(
        "\n".join(["station,position_km,lanes,road", "Αθήνα,0,2,Οδός", "Πάτρα,1,2,Οδός"])
    )
    load(rig.folder, "Αθήνα", "--stations", stations)
    assert load(rig.folder, "Πάτρα", "--stations", stations) == {"Αθήνα": 40, "Πάτρα": 40}
    url = rig.serve(rig.folder / "a.db")
    assert {site["site"] for site in fetch(f"{url}/api/v1/sites")[1]} == {"Αθήνα", "Πάτρα"}


def test_a_site_that_an_earlier_release_named_keeps_its_name_and_takes_in_no_other(tmp_path):
    load(tmp_path, "Stra_e", "--no-analyses")
    with closing(Store(tmp_path / "a.db")) as store:
        store.db.execute("DELETE FROM state WHERE name = 'agency_names'")
    assert load(tmp_path, "Straße", "--no-analyses", start=1772439000) == {"Stra_e": 80}
    assert load(tmp_path, "Straþe", "--no-analyses") == {"Stra_e": 80, "Straþe": 40}
