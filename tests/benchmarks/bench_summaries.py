"""Each view's time with a year of summaries for 200 sites, over its time with a week; and how fast they are made.

The year has five-minute rows for the 50 sites of the road that is viewed, and a week of them for the rest.
"""

import tempfile
import time
from contextlib import closing
from datetime import date
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from benchmarks import Figure
from support import large_region
from support.reporting import intervals, store_records
from wayside import Passage
from wayside.config.keys import DashboardSettings
from wayside_aggregator.reports import sites
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic import catalogue
from wayside_aggregator.reports.traffic.choice import Choice
from wayside_aggregator.storage.schema import ensure_tables
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries.summariser import Summariser
from wayside_aggregator.summaries.tables import TABLES
from wayside_aggregator.web import pages
from wayside_aggregator.web.needs import shared_moment

SITE, ROAD = "A1-N-00", "A1-N"
DAY, WEEK = pages._dates(date(2026, 3, 1)), pages._dates(date(2026, 2, 23), date(2026, 3, 1))


def request(regions):
    paths = [regions.readers[0].path]
    state = SimpleNamespace(live=False, database=paths[0], databases=paths, shown=DashboardSettings())
    return SimpleNamespace(app=SimpleNamespace(state=state))


def report(name, regions):
    where = {"road": ROAD} if catalogue.REPORTS[name].of_roads else {"sites": (SITE,)}
    limits = {"weights": {"gross_limit_kg": 38_000}, "speed": {"limit_kmh": 100}}.get(name, {})
    return catalogue.make(name, regions, Choice(start=WEEK.start, end=WEEK.end, options=limits, **where))


VIEWS = {
    "frame": lambda regions: pages.frame(request(regions), regions, "local"),
    "map": lambda regions: pages.map_layout(request(regions), regions),
    "road": lambda regions: pages.road_page(regions, shared_moment(regions), None),
    "road over a week": lambda regions: pages.road_page(regions, shared_moment(regions), WEEK.span("UTC")),
    "sites": lambda regions: sites.of_regions(regions, shared_moment(regions)),
    "needs attention": lambda regions: pages.attention_page(regions, shared_moment(regions)),
    "a site today": lambda regions: pages.one_site_page(request(regions), regions, None, SITE),
    "a site's whole day": lambda regions: pages.one_site_page(request(regions), regions, DAY, SITE),
    "a site's week": lambda regions: pages.one_site_page(request(regions), regions, WEEK, SITE),
    "all sites' volume for a week": lambda regions: catalogue.make("volume", regions, WEEK),
    **{f"{name} report for a week": partial(report, name) for name in catalogue.REPORTS},
}


def best_ms(path, view, tries=5):
    times = []
    for _ in range(tries):
        began = time.process_time()
        with Regions.open([path]) as regions:
            assert view(regions)
        times.append(time.process_time() - began)
    return 1000 * min(times)


def making(folder, name, records_by_site):
    """In the steps of a live aggregator."""
    steps, more = [], True
    with closing(Store(store_records(folder / f"{name}.db", records_by_site))) as store:
        ensure_tables(store.db, TABLES)
        summariser = Summariser(store.db)
        while more:
            began = time.process_time()
            with store.transaction():
                more = summariser.step()
            steps.append(time.process_time() - began)
    yield Figure(f"summarising {name}", sum(map(len, records_by_site.values())) / sum(steps), "a second")
    yield Figure("its longest step", 1000 * max(steps), "ms")


def run():
    with tempfile.TemporaryDirectory() as name:
        folder, (described, _), start = Path(name), large_region.describe(200), large_region.MIDNIGHT
        yield from making(folder, "intervals", {site.name: intervals(start, start + 4 * 3600, speed_kmh=90) for site in described})  # fmt: skip
        truck = {"axle_kg": (6000, 8000, 8000, 9000, 9000), "spacing_m": (3.8, 1.3, 8, 1.3), "fhwa_class": 9}
        trucks = [Passage(start + 10 * n, 1 + n % 2, speed_kmh=70 + n % 30, **truck) for n in range(250)]
        yield from making(folder, "trucks", {site.name: trucks for site in described})
        on_road = {site.name for site in described if site.road == ROAD}
        week, year = (large_region.add_history(large_region.build(folder / f"{days}.db", described), days, on_road) for days in (7, 365))  # fmt: skip
        yield f"{week.stat().st_size / 1e6:,.0f} MB and {year.stat().st_size / 1e6:,.0f} MB"
        for title, view in VIEWS.items():
            before, after = best_ms(week, view), best_ms(year, view)
            yield Figure(f"{title}, {after:.1f} ms against {before:.1f}", after / before, "times", at_most=3)
        whole_year = pages._dates(date(2025, 3, 2), date(2026, 3, 1))
        yield Figure("a site's whole year", best_ms(year, lambda regions: pages.one_site_page(request(regions), regions, whole_year, SITE), 2), "ms")  # fmt: skip
        yield Figure("a road's whole year", best_ms(year, lambda regions: pages.road_page(regions, shared_moment(regions), whole_year.span("UTC")), 2), "ms")  # fmt: skip
