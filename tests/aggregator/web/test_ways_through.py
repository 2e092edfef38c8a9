"""The ways through the dashboard, in a real browser: from the map to a site, to its dates, to a report, to a file."""

import csv
import json
import re
import sqlite3
from contextlib import closing
from itertools import combinations

import pytest
from playwright.sync_api import expect

from support import large_region
from support.browser import MARKUP, card, show
from support.endpoints import Endpoint
from support.offline import START
from support.reporting import intervals, store_records
from wayside import DeviceReport, Passage

pytestmark = pytest.mark.slow
DAY = 86_400


@pytest.fixture
def large(rig):
    sites, lines = large_region.describe(200)
    (rig.folder / "roads.geojson").write_text(lines)
    return large_region.build(rig.database, sites, silent_every=3)


@pytest.fixture
def one_site(rig):
    """Three Mondays, an hour of each, in Tokyo. On the last come 30 trucks."""
    records = [
        each for week in (2, 1) for each in intervals(START - 7 * DAY * week, START - 7 * DAY * week + 3600, week)
    ]
    truck = {"axle_kg": (6000, 8000, 8000, 9000, 9000), "spacing_m": (3.8, 1.3, 8, 1.3), "fhwa_class": 9}
    records += [Passage(START + 100 * n, 1, speed_kmh=80, gross_kg=40_000, signature=bytes(range(50)), pseudonym="ab" * 8, body_type=MARKUP, **truck) for n in range(30)]  # fmt: skip
    records += [Passage(START + 5, 1, size_class=MARKUP), DeviceReport(START + 3600, MARKUP, 30)]
    records += intervals(START, START + 3600, 0)
    return store_records(rig.database, {"north": records}, timezone="Asia/Tokyo", analysed_until=START + 3600)


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return list(csv.DictReader(download.value.path().read_text().splitlines()))


def labels_collide(page):
    boxes = page.locator(".map .label").evaluate_all("labels => labels.map(each => each.getBoundingClientRect().toJSON())")  # fmt: skip
    assert len(boxes) > 1
    return any(
        a["left"] < b["right"] and b["left"] < a["right"] and a["top"] < b["bottom"] and b["top"] < a["bottom"]
        for a, b in combinations(boxes, 2)
    )


@pytest.mark.parametrize("width", [1440, 375])
def test_a_one_site_database_opens_at_its_site_and_every_chart_downloads(rig, one_site, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(rig.serve(one_site))
    expect(page.locator("#page")).to_have_attribute("data-view", "site")
    expect(page.locator(".stat b").first).to_have_text("31")
    expect(page.get_by_text("a usual Monday: the median and range of 2")).to_be_visible()
    expect(page.get_by_role("img", name="Loop signature")).to_have_count(12)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    text = page.locator("#page").inner_text()
    assert (text.count(MARKUP), page.locator("#page img").count(), "abab" in page.content()) == (14, 0, False)
    buttons = page.get_by_role("button", name="Download").all()
    assert len(buttons) == page.locator(".chart").count() == 7
    files = [downloaded(page, button) for button in buttons]
    assert all(files)
    assert [(row["local_time"], row["vehicles"], row["usual_of_site"]) for row in files[0] if row["vehicles"]] == [("2026-03-02T16:00+09:00", "31", "180")]  # fmt: skip
    page.get_by_role("button", name="Month").click()
    expect(page.locator(".stat b").first).to_have_text("391")
    page.get_by_label("First day").fill("2026-02-20")
    expect(page.locator(".stat b").first).to_have_text("151")


def test_a_report_is_chosen_given_a_limit_and_downloaded(rig, one_site, page):
    show(page, rig.serve(one_site), "reports")
    page.get_by_label("Report").select_option("weights")
    page.get_by_label("Gross limit, kg").fill("38000")
    page.keyboard.press("Enter")
    expect(page.locator(".chart")).to_contain_text("overweight vehicles")
    rows = downloaded(page, page.get_by_role("button", name="Download the table"))
    assert [(row["class"], row["overweight"]) for row in rows] == [("9", "30"), (MARKUP, "0")]
    assert page.locator("#page img").count() == 0


def test_every_report_draws(rig, morning, page):
    show(page, url := rig.serve(morning), "reports")
    for kind in page.request.get(f"{url}/api/v1/reports").json():
        page.get_by_label("Report").select_option(kind["name"])
        # The demo's half hour has no peak hour, and perhaps no bottleneck.
        empty = {"peaks": "Peak hours", "bottlenecks": "Bottlenecks", "forecasts": "Forecast record"}.get(
            kind["name"], kind["about"][:-1]
        )
        heading = page.get_by_role("heading", name=kind["about"][:-1]).or_(page.get_by_role("heading", name=empty))
        expect(heading).to_be_visible()
        expect(page.locator("#problem")).to_be_hidden()


def test_the_map_zooms_finds_a_site_and_leads_to_its_page(rig, large, page):
    show(page, rig.serve(large, "--road-lines", rig.folder / "roads.geojson"), "road")
    assert not labels_collide(page)
    scale = page.locator(".leaflet-control-scale-line")
    before = scale.inner_text()
    page.get_by_role("button", name="Zoom in").click()
    expect(scale).not_to_have_text(before)
    page.get_by_label("Find a site or road").fill("a2-w-1")
    page.keyboard.press("Enter")
    expect(page.locator(".label.found")).to_have_text("A2-W-10")
    assert not labels_collide(page)
    zoomed = scale.inner_text()
    page.get_by_label("Colour by").select_option("15")
    expect(page).to_have_url(re.compile("colour=15"))
    expect(page.locator("#page")).to_have_attribute("aria-busy", "false")
    expect(scale).to_have_text(zoomed)
    assert {row["ahead_min"] for row in downloaded(page, page.get_by_role("button", name="Download map"))} == {"15"}
    page.locator(".label.found").click()
    expect(page.get_by_role("heading", name="A2-W-10")).to_be_visible()
    expect(page.get_by_text("in 30 min")).to_be_visible()


def test_needs_attention_says_how_many_and_leads_to_them_all(rig, large, page):
    with closing(sqlite3.connect(large)) as database, database:
        database.execute("CREATE TABLE driving_alerts (id, time, site, pattern, level, speed_kmh)")
        rows = [(f"a{n}", large_region.NOW - n, "A1-N-00", "weaving", "Monitor", 90) for n in range(130)]
        database.executemany("INSERT INTO driving_alerts VALUES (?, ?, ?, ?, ?, ?)", rows)
    show(page, rig.serve(large), "road")
    page.get_by_role("link", name="See all 196").click()
    alerts, sites = card(page, "Open alerts: 130"), card(page, "Sites with a problem: 66")
    for shown in ("51 to 100", "101 to 130"):
        alerts.get_by_role("button", name="Next").click()
        expect(alerts).to_contain_text(shown)
    expect(alerts.locator(".item")).to_have_count(30)
    sites.get_by_role("button", name="Next").click()
    expect(sites.get_by_role("link")).to_have_count(16)


def test_tiles_come_from_the_given_address_and_its_credit_stays_text(rig, large, page):
    tiles = rig.enter_context(Endpoint())
    show(page, rig.serve(large, "--tiles", f"{tiles.url}/{{z}}/{{x}}/{{y}}.png", "--tiles-credit", MARKUP), "road")
    expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()
    assert re.fullmatch(r"/\d+/\d+/\d+\.png", tiles.fetched[0])
    expect(page.locator(".leaflet-control-attribution")).to_contain_text(MARKUP)


def test_a_road_is_shown_over_any_dates(rig, page):
    sites, _ = large_region.describe(4)
    large_region.add_history(large_region.build(rig.database, sites), 9, ())
    show(page, rig.serve(rig.database), "road")
    page.get_by_role("button", name="Week").click()
    rows = downloaded(page, page.get_by_role("button", name="Download Measured speed"))
    assert {row["local_time"][:10] for row in rows} >= {"2026-02-24", "2026-03-02"}
    assert json.loads(rows[0]["speed_kmh"]) == 100
