"""A region's work with no network or clock: messages in, a committed database and messages out.

It has two halves: intake/receiver.py stores and confirms, and analyses/loop.py analyses and expires. `Region` drives
both in step, for a replay. The live service runs each in a process of its own, so that storing never waits.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wayside.config.keys import Config, RegionSettings
from wayside.config.toml_files import Origin, read_toml
from wayside.mqtt.messages import Message
from wayside_aggregator.analyses.base import ANALYSES, Analysis
from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.analyses.loop import AnalysisLoop, heal
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.intake.receiver import Receiver
from wayside_aggregator.storage.store import Store


class RegionConfig(Config[RegionSettings]):
    def __init__(self, values: dict[str, Any], origin: Origin) -> None:
        super().__init__(RegionSettings, values, origin, ANALYSES)

    @classmethod
    def load(cls, path: Path) -> "RegionConfig":
        return cls(*read_toml(path))


class Region:
    """After an error from the database, build a new Region: this one is ahead of what was committed."""

    def __init__(
        self,
        config: RegionConfig,
        store: Store,
        now: float,
        live: bool = True,
        analyses: Mapping[str, type[Analysis]] | None = None,
        calculator: Calculator | None = None,
    ) -> None:
        self.settings, self.store = config.settings, store
        self._receiver = Receiver(config.settings, store, now, live)
        heal(store, now, live)
        self._loop = AnalysisLoop(config, store, live, analyses, calculator)
        self.sharing, self.analyses, self.order = self._receiver.sharing, self._loop.analyses, self._loop.order
        self._loop.resume(now)

    def work(
        self, messages: Iterable[Message], now: float, steady: float = 0.0, finish: bool = False
    ) -> list[Outgoing]:
        """Store and analyse these messages, and return what to publish.

        `steady` is real seconds, for resending to neighbours. `finish` ends a replay.
        """
        while self._receiver.judge_stored_again(now):
            pass
        # A live aggregator may have stopped before it had analysed all that it stored.
        earlier = self._loop.run_until_idle(now) if self._loop.has_arrivals() else []
        items, outgoing = self._receiver.receive(messages, now, steady)
        return [*outgoing, *earlier, *self._loop.run_until_idle(now, items, finish)]

    def status(self) -> dict[str, Any]:
        return self._receiver.status() | self._loop.status()
