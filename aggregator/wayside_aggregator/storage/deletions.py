"""The account of what retention has removed: what, how many and by which rule, in `deletions` and in the log."""

import logging
import math

from wayside.durations import DAY_S
from wayside.tables.dates import iso
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

_ADD = """INSERT INTO deletions (what, rule, cut_day, rows) VALUES (?, ?, ?, ?)
    ON CONFLICT (what, rule, cut_day) DO UPDATE SET rows = rows + excluded.rows"""


class Deletion:
    """One rule applied to one thing. Use it in a `with`, at whose end the total is logged."""

    def __init__(self, store: Store, what: str, rule: str, cut: float) -> None:
        self._store, self._what, self._rule, self._cut, self._rows = store, what, rule, cut, 0

    def count(self, rows: int) -> None:
        """Call inside the transaction that removes them, so that no kill parts the two."""
        if rows:
            day = self._cut // DAY_S * DAY_S if math.isfinite(self._cut) else self._cut
            self._store.db.execute(_ADD, (self._what, self._rule, day, rows))
            self._rows += rows

    def __enter__(self) -> "Deletion":
        return self

    def __exit__(self, *_: object) -> None:
        if self._rows:
            which = f"from before {iso(self._cut)}" if math.isfinite(self._cut) else "of any age"
            log.info("deleted %d of %s %s, by %s", self._rows, self._what, which, self._rule)
