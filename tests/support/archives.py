"""Archive a database as its aggregator would, and read it back."""

import math
from contextlib import closing

from support.offline import START, region_config
from wayside_aggregator.storage import retention
from wayside_aggregator.storage.archive.archiver import Archiver
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import Store

DAY = 86_400
MIDNIGHT = START // DAY * DAY
# With the default of four days, the two days from MIDNIGHT are due, and the third is not.
LATER = MIDNIGHT + 6.5 * DAY


def steps(store, now, stored_at=None, region="east", taken=None, **settings):
    """One pass. Every record has been summarised and analysed, and was stored at `stored_at` if that is given."""
    if stored_at is not None:
        with store.transaction():
            store.db.execute("DELETE FROM stored_by")
            retention.note_stored(store, stored_at, store.next_ids())
    config = region_config(store.path.parent, region=region, **{"archive": {}} | settings)
    return Archiver(store, config.settings, taken or store.next_ids).steps(now, now)


def archive(database, now, stored_at=1.0, **settings):
    """Returns what went wrong, if anything."""
    with closing(Store(database)) as store:
        for _ in steps(store, now, stored_at, **settings):
            pass
        return store.load("archive_problem")


def everything(database, table="passages", **equal):
    with closing(Reader(database)) as reader:
        return list(reader.in_time_order(table, -math.inf, math.inf, equal))


def parquet_files(database, table="passages"):
    return sorted((database.parent / "archive" / table).glob("*/*/*.parquet"))
