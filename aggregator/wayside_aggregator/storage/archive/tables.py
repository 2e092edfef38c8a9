"""Which tables are archived: those with a row for each vehicle, or for each half minute. Nothing else ever is."""

from typing import NamedTuple


class Archived(NamedTuple):
    """`key` tells a row from all others, also in a database that was restored. `row` holds SQLite's rowid in a file."""

    key: tuple[str, ...]
    row: str = "row_id"
    # A file is sorted by this and then by time, so that a query for one place reads little of it.
    place: str = "site"

    @property
    def is_record(self) -> bool:
        return self.row == "id"


_RECORD = Archived(("id", "site", "time"), "id")
# A corrected interval has a new id.
_INTERVAL = Archived(("site", "time", "direction", "lane"), "id")

ARCHIVED = {
    "passages": _RECORD,
    "boundary_passages": _RECORD,
    "device_reports": _RECORD,
    "intervals": _INTERVAL,
    "periods": _INTERVAL._replace(key=(*_INTERVAL.key, "period_s")),
    "density": Archived(("time", "road", "from_km"), place="road"),
    "travel_times": Archived(("time", "road", "from_km"), place="road"),
    "forecasts": Archived(("time", "road", "site", "ahead_min"), place="road"),
    "queue_forecasts": Archived(("time", "road", "from_km", "ahead_min"), place="road"),
    "travel_time_forecasts": Archived(("time", "road", "from_km", "ahead_min"), place="road"),
    "platoons": Archived(("site", "time", "direction", "lane", "platoon")),
    "truck_matches": Archived(("down_id", "time"), "down_id", "down_site"),
    "truck_trips": Archived(("last_id", "time"), "last_id", "sites"),
}

# An interval that has none of these is a dead detector's.
MEASUREMENTS = ("count", "occupancy_pct", "speed_kmh")

# A passage's pseudonym stays behind in `archived_reads`, under its id times this.
READ_SIGNS = {"passages": 1, "boundary_passages": -1}


def measured_part(table: str) -> str:
    """The name in `archive_sites` for those rows of `intervals` or `periods` that have a measurement."""
    return f"{table} measured"


def name_in_file(column: str) -> str:
    """To other engines, `region` is the folder's."""
    return "from_region" if column == "region" else column


def name_in_database(column: str) -> str:
    return {"from_region": "region", "row_id": "rowid"}.get(column, column)
