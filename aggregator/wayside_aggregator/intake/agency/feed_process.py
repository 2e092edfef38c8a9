"""A region's feeds as a child of the aggregator, so that parsing a large file never delays an agent's confirmation.

The child writes the database itself, in short turns. A file that it had not finished is read again by the next.
"""

import json
import time
from functools import partial

from wayside.clock import Clock
from wayside.config.keys import RegionSettings
from wayside_aggregator.intake.agency.tables import FORGET_OTHER_FEEDS
from wayside_aggregator.processes.child import Child
from wayside_aggregator.processes.parent import Parent
from wayside_aggregator.storage.schema import table_names
from wayside_aggregator.storage.store import Store

# Real seconds.
LOOK_EVERY_S = 1.0


def check_feeds(settings: RegionSettings) -> None:
    """Raise WaysideError if a feed's options or station list cannot be read."""
    for feed in settings.feeds:
        from wayside_aggregator.intake.agency.feed import described

        described(feed, settings)


def start_feeds(settings: RegionSettings, store: Store, clock: Clock) -> Child | None:
    """Forget the feeds that the settings no longer have, and start reading the others, if there are any."""
    with store.transaction():
        names = json.dumps([feed.name for feed in settings.feeds])
        for table in {"feeds", "feed_files"} & table_names(store.db):
            store.db.execute(FORGET_OTHER_FEEDS.format(table=table), (names,))
    return Child("feeds", partial(_read_feeds, settings, clock)).start() if settings.feeds else None


def _read_feeds(settings: RegionSettings, clock: Clock, parent: Parent) -> None:
    """The child's whole life."""
    from wayside_aggregator.intake.agency.feed import FeedReader

    store = Store(settings.database, "storing")
    readers = [FeedReader(feed, settings, store, clock.now(), parent.note_progress) for feed in settings.feeds]
    while True:
        waiting = [reader.work(clock.now(), time.monotonic()) for reader in readers]
        parent.receive(0 if any(waiting) else LOOK_EVERY_S)
