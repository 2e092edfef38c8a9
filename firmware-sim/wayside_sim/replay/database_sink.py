"""Store and analyse a replay's records in a region's database, with no broker."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from wayside.config.toml_files import Origin
from wayside.daemon import lock
from wayside.formats import topics
from wayside.formats.wire import MAX_MESSAGE_BYTES, encode_batch
from wayside.mqtt.messages import Message
from wayside.tables.dates import iso
from wayside.tables.telling import warn
from wayside_aggregator.intake.receiver import latest_plausible
from wayside_aggregator.region import Region, RegionConfig
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store
from wayside_sim.replay.calculator import SharingCalculator
from wayside_sim.replay.sinks import MAX_ROUND_RECORDS, Rounds
from wayside_sim.replay.steps import Stream

_REPLAYED = {"replayed_files": TableSpec({"sha256": str, "site": str, "name": str}, ["sha256", "site"], expires=None)}


def region_config(db: Path, file: Path | None, zone: str | None) -> RegionConfig:
    """Days follow the `zone` of the record files, unless the region names its own."""
    zoned: dict[str, Any] = {"timezone": zone} if zone and zone != "UTC" else {}
    own = {"broker": "mqtt://unused", "database": str(db.absolute())}
    if file is None:
        # Whoever replays a span of years wants all of it.
        return RegionConfig(
            {"region": "replay", "retention": {"records_days": math.inf, "radar_days": math.inf}} | zoned | own,
            Origin(),
        )
    given = RegionConfig.load(file)
    values = {key: value for key, value in given.values.items() if key not in ("tls", "neighbour")}
    return RegionConfig(zoned | values | own, given.origin)


class DatabaseSink:
    def __init__(self, config: RegionConfig, rounds: Rounds, resources: ExitStack) -> None:
        self._length, self._calculator = rounds, SharingCalculator(resources)
        path = config.settings.database
        resources.enter_context(lock(Path(f"{path}.lock"), "aggregator or replay"))
        self.store = resources.enter_context(closing(Store(path)))
        with self.store.transaction():  # one wait for the disk, and not one for each analysis's tables
            self.store.add_tables(_REPLAYED)
            self._region = Region(config, self.store, 0.0, live=False, calculator=self._calculator)
        self._waiting: defaultdict[Stream, list[bytes]] = defaultdict(list)
        self._next: defaultdict[Stream, int] = defaultdict(lambda: 1)
        self._round_began: float | None = None
        self._time, self._rounds, self._records = 0.0, 0, 0
        self._latest, self._dated_ahead = latest_plausible(0.0, live=False), set[str]()

    def holds(self, digest: str, site: str) -> bool:
        query = "SELECT 1 FROM replayed_files WHERE sha256 = ? AND site = ?"
        return self.store.db.execute(query, (digest, site)).fetchone() is not None

    def take(self, stream: Stream, time: float, packed: list[bytes]) -> None:
        is_over = self._round_began is not None and abs(time - self._round_began) >= self._length.event_s
        if is_over or self._records >= MAX_ROUND_RECORDS:
            self._round()
        if self._round_began is None:
            self._round_began = time
        self._time = time
        if time > self._latest and stream.site not in self._dated_ahead:
            self._dated_ahead.add(stream.site)
            warn(f"{stream.site} has records dated {iso(time)}, which is still to come; they are only stored")
        if stream not in self._next:
            self._region.order.expect(stream.site, time)
        self._waiting[stream] += packed
        self._records += len(packed)

    def idle(self) -> None:
        """Let readers see what has been replayed so far."""
        self._round()
        self.store.db.commit()

    def finish(self, files: Iterable[tuple[str, str, str]]) -> None:
        self._round(finish=True)
        self.store.put("replayed_files", files)
        self.store.db.commit()

    def _round(self, finish: bool = False) -> None:
        messages = []
        for stream, packed in self._waiting.items():
            fitting = MAX_MESSAGE_BYTES // 2 // max(map(len, packed), default=1)
            size = max(min(self._length.batch_records, fitting), 1)
            for at in range(0, len(packed), size):
                payload = encode_batch(stream.spool, self._next[stream] + at, 1, 0, packed[at : at + size])
                messages.append(Message(topics.site_data(self._region.settings.region, stream.site), payload))
            self._next[stream] += len(packed)
        self._waiting.clear()
        self._round_began, self._rounds, self._records = None, self._rounds + 1, 0
        if self._rounds % self._length.in_a_commit == 0:
            self.store.db.commit()
        if not self.store.db.in_transaction:
            self.store.db.execute("BEGIN IMMEDIATE")
        self._region.work(messages, self._time, finish=finish)
        self._calculator.check()
