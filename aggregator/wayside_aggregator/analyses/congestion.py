"""What the density estimate says of a site, for other analyses."""

import math

from wayside.config.keys import Site
from wayside_aggregator.storage.store import Store

# Estimates trail live records by about a minute, and a queue is rarely gone in three.
MAX_AGE_S = 180.0


def estimated_until(store: Store) -> float:
    """The time of the latest estimate, or minus infinity."""
    (time,) = store.db.execute("SELECT max(time) FROM density").fetchone() if "density" in store.tables else (None,)
    return -math.inf if time is None else float(time)


def congestion_at(store: Store, site: Site | None, time: float, known_until: float) -> float:
    """The latest probability that the site's stretch of road is congested, or 0 if nothing recent is known.

    `known_until` is a reading of `estimated_until`, and leaves out what has been estimated since.
    """
    if site is None or "density" not in store.tables:
        return 0.0
    query = "SELECT congested FROM density WHERE site = ? AND time BETWEEN ? AND ? ORDER BY time DESC LIMIT 1"
    row = store.db.execute(query, (site.name, time - MAX_AGE_S, min(time, known_until))).fetchone()
    return float(row[0] or 0) if row else 0.0
