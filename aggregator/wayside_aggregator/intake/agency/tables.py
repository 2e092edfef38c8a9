"""The tables about agencies' files, and their queries."""

from collections.abc import Sequence

from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store

TABLES = {
    # The zone that a site's files were read in, their usual interval, the feed that brings them, and their span.
    "agency_sites": TableSpec(
        {"site": str, "timezone": str, "period_s": int, "feed": str, "first": float, "last": float},
        ["site"],
        expires=None,
    ),
    # The health rules' state for each lane, as it stood at `reached`.
    "agency_lanes": TableSpec(
        {"site": str, "lane": int, "reached": float, "rules": str}, ["site", "lane"], expires=None
    ),
    # By the wall clock: when a feed last brought a new measurement, or else began, and what is wrong with it.
    "feeds": TableSpec(
        {"feed": str, "heard": float, "began": float, "silent_s": float, "problem": str}, ["feed"], expires=None
    ),
    # Each file in a feed's folder, as it was when it was read.
    "feed_files": TableSpec(
        {"feed": str, "name": str, "size": int, "modified_ns": int, "problem": str}, ["feed", "name"], expires=None
    ),
}

SITES = "SELECT * FROM agency_sites"
SITE_NAMES = "SELECT site FROM agency_sites"
FIRST_TIME = "SELECT min(first) FROM agency_sites"
LAST_TIME = "SELECT max(last) FROM agency_sites"
USUAL_PERIOD = "SELECT period_s FROM agency_sites WHERE feed = ? ORDER BY last DESC LIMIT 1"
LANE_RULES = "SELECT reached, rules FROM agency_lanes WHERE site = ? AND lane = ?"
FEEDS = "SELECT * FROM feeds"
FEED_TIMES = "SELECT heard, began FROM feeds WHERE feed = ?"
FILES_READ = "SELECT name, size, modified_ns FROM feed_files WHERE feed = ? AND problem IS NULL"
FORGET_FILE = "DELETE FROM feed_files WHERE feed = ? AND name = ?"
FORGET_OTHER_FEEDS = "DELETE FROM {table} WHERE feed NOT IN (SELECT value FROM json_each(?))"


def note_sites(store: Store, sites: Sequence[tuple[str, str, int, str | None, float, float]]) -> None:
    store.db.executemany(
        "INSERT INTO agency_sites (site, timezone, period_s, feed, first, last) VALUES (?, ?, ?, ?, ?, ?)"
        " ON CONFLICT (site) DO UPDATE SET timezone = iif(excluded.timezone = 'UTC', timezone, excluded.timezone),"
        " period_s = iif(excluded.last >= last, excluded.period_s, period_s), feed = coalesce(excluded.feed, feed),"
        " first = min(first, excluded.first), last = max(last, excluded.last)",
        sites,
    )
