"""The summary tables. In each, `time` is the start, and a `lane` of -1 is a whole station."""

from wayside_aggregator.storage.readings.tables import READING_TABLES
from wayside_aggregator.storage.schema import TableSpec

FIVE_MINUTES, HOURS, DAYS = "summary_5min", "summary_hours", "summary_days"
CLASS_HOURS, CLASS_DAYS = "summary_class_hours", "summary_class_days"
# The record tables that are summarised. A row of these is kept from expiry until it has been.
SOURCES = ("passages", *READING_TABLES, "device_reports")
# Names in `state`: each source's first id that is not summarised; the region's zone; how far expiry has come.
NEXT_IDS, TIMEZONE, EXPIRED_BEFORE = "summarised_ids", "timezone", "records_expired_before"
# Also in `state`: how far the passages beyond NEXT_IDS have been taken, as a site_order.Place, or null.
PASSAGES_PLACE = "summarised_passages_place"

_LANE = {"site": str, "time": float, "direction": int, "lane": int}
_COUNTS: dict[str, type] = {
    # In the five-minute table, over 300 for an agency's longer interval, which is not split.
    "length_s": float,
    # NULL if nothing was watched and nothing counted.
    "vehicles": float,
    "coverage": float,
    "watched_s": float,
    # The harmonic mean of the intervals' speeds, and the vehicles behind it.
    "speed_kmh": float,
    "timed": float,
    "occupancy_pct": float,
    # What was received.
    "intervals": int,
    "reported_s": float,
    "flagged_intervals": int,
    "empty_intervals": int,
    "interval_vehicles": float,
    "passages": int,
    "flagged_passages": int,
}
# `tally` is a tallies.Tally as JSON, and `heaviest` is described there.
_CLASS = _LANE | {"class": str, "vehicles": int, "tally": str}

TABLES = {
    **{name: TableSpec(_LANE | _COUNTS, list(_LANE), [["time"]], None) for name in (FIVE_MINUTES, HOURS, DAYS)},
    CLASS_HOURS: TableSpec(_CLASS | {"heaviest": bytes}, [*_LANE, "class"], [["time"]], None),
    CLASS_DAYS: TableSpec(_CLASS, [*_LANE, "class"], [["time"]], None),
    # The serial links of a site, by the quarter of an hour, which fits the days of every zone.
    "summary_links": TableSpec(
        {"site": str, "time": float, "garbled_bytes": int, "lost_frames": int}, ["site", "time"], [["time"]], None
    ),
    # When each lane first and last had an interval, and so when its silence counts against coverage.
    "summary_lanes": TableSpec(
        {"site": str, "direction": int, "lane": int, "first": float, "last": float},
        ["site", "direction", "lane"],
        expires=None,
    ),
    # The zone of a site's hours and days. After a change of zone, those from `recut_from` on are still the old one's.
    "summary_sites": TableSpec({"site": str, "timezone": str, "recut_from": float}, ["site"], expires=None),
    # Hours whose five-minute rows have changed since they were added up.
    "summary_due": TableSpec({"site": str, "hour": float}, ["site", "hour"], expires=None),
}
