"""Store a checked batch of files in time order, a bounded window at a time, and count nothing twice."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayside.detectors.block import Readings, Rows, is_measured
from wayside.detectors.merging import merge
from wayside.detectors.rules import HealthSettings
from wayside_aggregator.intake.agency import overlap, tables
from wayside_aggregator.intake.agency.batch import FileBatch
from wayside_aggregator.intake.agency.health import HealthWatch
from wayside_aggregator.storage.readings import writing
from wayside_aggregator.storage.store import Store


@dataclass
class Totals:
    """Of readings. `repeated` stood twice in the files, `known` were stored before, `differing` had other values."""

    stored: int = 0
    measured: int = 0
    vehicles: float = 0.0
    repeated: int = 0
    known: int = 0
    differing: int = 0


class Loader:
    """Call `store` for each of `windows` in turn, and then `finish`, each inside a transaction."""

    def __init__(
        self, store: Store, batch: FileBatch, health: HealthSettings | None, replace: bool, feed: str | None = None
    ) -> None:
        """With `replace`, a stored reading gives way to one of the same interval that has other values."""
        self._store, self._batch, self._replace, self._feed = store, batch, replace, feed
        self._sites = [batch.name_of(name) for name in batch.stations.names]
        self.health = None if health is None else HealthWatch(store, health)
        self.totals = Totals()
        spans = [(file.start, file.end) for file in batch.files if file.stations]
        # Otherwise two rows overlap only if they have the same time, and merging finds those.
        self.may_overlap = len(batch.periods_s) > 1 or any(writing.holds_any(store, *span) for span in spans)

    def windows(self, size: int) -> Iterator[Rows]:
        """About `size` rows each, and never many more."""
        for window in self._batch.windows(size):
            # Of two rows that differ the first stands, so with `replace` the later files go first.
            merged = merge(window.take(np.argsort(-window["file"], kind="stable")) if self._replace else window)
            self.totals.repeated += merged.repeats
            self.totals.differing += int((merged.contradicting["file"] != merged.contradicted["file"]).sum())
            yield from np.array_split(merged.rows, max(len(merged.rows) // size, 1))

    def store(self, rows: Rows, judged: bool = True) -> None:
        """Rows that are not `judged` leave the health rules, and how far those have come, as they were."""
        # The shorter intervals go first, since they say more.
        for period_s in np.unique(rows["period_s"]) if self.may_overlap else [None]:
            new = rows if period_s is None else self._not_yet_stored(rows[rows["period_s"] == period_s])
            if len(new):
                if self.health is not None and judged:
                    self.health.judge(Readings(new, self._sites))
                writing.insert(self._store, Readings(new, self._sites))
                self.totals.stored += len(new)
                self.totals.vehicles += float(np.nansum(new["count"]))
                self.totals.measured += int(np.count_nonzero(is_measured(new)))

    def note_sites(self) -> None:
        """Call before the first window, so that no stored row lacks its site."""
        for file in self._batch.files:
            about = file.timezone, round(file.period_s), self._feed, file.start, file.end
            tables.note_sites(self._store, [(self._sites[station], *about) for station in sorted(file.stations)])

    def finish(self) -> None:
        if self.health is not None:
            self.health.finish()

    def _not_yet_stored(self, rows: Rows) -> Rows:
        """The rows that add something. One that adds to a stored row takes its place."""
        wanted, outdated = np.ones(len(rows), bool), defaultdict[str, list[int]](list)
        held_vehicles, covered_anywhere = np.zeros(len(rows)), np.zeros(len(rows), bool)
        replacing = []
        for table, ids, stored in writing.stored_near(self._store, Readings(rows, self._sites)):
            same, covered = overlap.compare(rows, stored)
            covered_anywhere |= covered
            paired = np.flatnonzero(same >= 0)
            rows[paired], adds, differs = overlap.reconcile(rows[paired], stored[same[paired]], self._replace)
            wanted[paired] &= adds
            held_vehicles[paired] = np.nan_to_num(stored["count"][same[paired]])
            replacing.append((table, paired, ids[same[paired]]))
            self.totals.differing += int(np.count_nonzero(differs))
        wanted &= ~covered_anywhere
        for table, paired, ids in replacing:
            outdated[table] += ids[wanted[paired]].tolist()
        writing.delete(self._store, outdated)
        self.totals.known += int(np.count_nonzero(~wanted))
        self.totals.vehicles -= float(held_vehicles[wanted].sum())
        return rows.compress(wanted)
