import time
from contextlib import closing
from datetime import UTC, datetime

from support.offline import START, batch, region_config, weighing_line
from support.rig import wayside
from wayside import DeviceReport, Interval
from wayside.formats import topics
from wayside.formats.status import Status
from wayside.mqtt.link import Message
from wayside_aggregator.region import Region
from wayside_aggregator.reports import sites
from wayside_aggregator.reports.moment import Moment, latest
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import Store


def run(folder, now, *messages, **settings):
    """One round of a live aggregator whose clock reads `now`, and the sites as its dashboard then shows them."""
    config = region_config(folder, **settings)
    with closing(Store(config.settings.database)) as store:
        Region(config, store, now, analyses={}).work(messages, now)
        store.save("heartbeat", {"written": time.time(), "clock": now, "connected": True, "details": {}})
    return shown(config.settings.database)


def shown(database):
    with closing(Reader(database)) as reader:
        return {site.site: site for site in sites.health(reader, Moment(latest(reader), latest(reader) + 600, True))}


def beat(site, at, retained=False, **details):
    return Message(topics.site_status("east", site), Status("online", site, at, details=details).encode(), retained)


def test_the_only_site_is_down_by_the_wall_clock_though_event_time_and_its_retained_status_stand_still(tmp_path):
    records = batch("north", [Interval(START, 1, count=10), DeviceReport(START, "d")])
    north = run(tmp_path, START, records, beat("north", START))["north"]
    assert (north.state, north.problems) == ("online", [])
    north = run(tmp_path, START + 170, beat("north", START, retained=True))["north"]
    assert (north.state, round(north.heard_s_ago, -1), north.problems[0].severity) == ("silent", 170, 3)
    assert run(tmp_path, START + 600)["north"].vehicles_per_hour is None


def test_a_site_is_retired_by_taking_it_out_of_the_file_or_by_name(tmp_path):
    described = [{"name": name} for name in ("north", "south", "west")]
    run(tmp_path, START, *(beat(name, START) for name in ("north", "south", "stray")), site=described)
    assert set(run(tmp_path, START + 600, site=described)) == {"north", "south", "stray", "west"}
    assert set(run(tmp_path, START + 700)) == {"stray"}
    # One that goes on working was only no longer described, and is missed when it stops.
    assert set(run(tmp_path, START + 1000, beat("south", START + 1000), retired_sites=["stray"])) == {"south"}
    assert run(tmp_path, START + 2000, retired_sites=["stray"])["south"].state == "silent"
    assert set(run(tmp_path, START + 2000, site=described[:1])) == {"north", "south", "stray"}


def test_sites_whose_plate_keys_differ_are_reported(tmp_path):
    keys = {"a": "11111111", "b": "11111111", "c": "22222222", "no-camera": None}
    found = run(tmp_path, START, *(beat(name, START, plate_key=key) for name, key in keys.items()))
    assert {name: [p.what[:24] for p in site.problems] for name, site in found.items() if site.problems} == {
        "c": ["Its plate key (22222222)"]
    }


def test_a_loss_and_records_that_are_not_confirmed_are_problems(tmp_path):
    late = batch("north", [DeviceReport(START, "d")], first=8, oldest=8, dropped=7)
    north = run(tmp_path, START, late, beat("north", START, delivery_problem="no aggregator"))["north"]
    assert [each.what for each in north.problems] == [
        "It is heard, but its records are not confirmed",
        "Its full spool dropped 7 records in the last day",
    ]


def test_a_replayed_file_with_a_reset_clock_is_not_healthy(tmp_path):
    stamps = [START + 20 * n if n < 60 else 946_684_800 + 20 * n for n in range(90)]
    lines = [
        weighing_line(n, f"{datetime.fromtimestamp(at, UTC):%d-%b-%Y %H:%M:%S}".upper()) for n, at in enumerate(stamps)
    ]
    (tmp_path / "day.csv").write_bytes(b"".join(lines))
    wayside("replay", tmp_path / "day.csv", "--protocol", "wim-pairs", "--db", tmp_path / "out.db")
    (site,) = shown(tmp_path / "out.db").values()
    assert [each.what for each in site.problems] == [
        "The device's clock was reset, so its records' times are guessed (lane 1)"
    ]


def test_a_clock_that_is_not_the_offices_is_named_with_its_offset_until_it_is_put_right(tmp_path):
    found = run(tmp_path, START, beat("slow", START - 1500), beat("fast", START + 2 * 86_400), beat("right", START - 3))
    assert {name: [each.what for each in site.problems] for name, site in found.items()} == {
        "slow": ["Its clock is 25 minutes behind the office's"],
        "fast": ["Its clock is 2 days ahead of the office's"],
        "right": [],
    }
    found = run(tmp_path, START + 10, beat("slow", START + 10), beat("right", START - 900, retained=True))
    assert found["slow"].problems == found["right"].problems == []


def test_the_offices_clock_is_the_suspect_when_most_sites_agree(tmp_path):
    found = run(tmp_path, START - 600, beat("a", START), beat("b", START + 1))
    assert all("check the aggregator's clock" in site.problems[0].advice for site in found.values())
