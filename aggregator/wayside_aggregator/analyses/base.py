"""What an analysis is, and what the aggregator gives it. A new analysis is one class and one entry point.

An analysis is the shell around a pure estimator: it feeds it records and stores what it returns. Live, the analyses
share one thread in a process of their own, and storing never waits for them. Each call is all or nothing. They do wait
for each other, so long work is cut into pieces (see `pending`), or is given to `context.calculator`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import msgspec

from wayside.config.keys import Config, RegionSettings
from wayside.formats import topics
from wayside.formats.records import Record
from wayside.plugins import Plugins
from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Item, Store


class Context:
    """In a replay `live` is False: there are no neighbours or agents, and messages go nowhere."""

    def __init__(
        self, name: str, config: Config[RegionSettings], store: Store, live: bool, calculator: Calculator | None = None
    ) -> None:
        self.name, self.config, self.store, self.live = name, config, store, live
        self.settings, self.calculator = config.settings, calculator or Calculator()
        self.outgoing: list[Outgoing] = []

    def publish(self, output: str, value: Any, retain: bool = False) -> None:
        """JSON for other programs."""
        self.outgoing.append(
            Outgoing(topics.region_output(self.settings.region, output), msgspec.json.encode(value), retain)
        )

    def send_to_neighbour(self, neighbour: str, payload: bytes) -> None:
        """To the same analysis there. It may be lost or repeated; only shared passages are confirmed."""
        self.outgoing.append(
            Outgoing(topics.peer(neighbour, self.settings.region, self.name), payload, neighbour=neighbour)
        )

    def send_to_site(self, site: str, stage: str, payload: bytes) -> None:
        """Retained, to the agent's stage of that name."""
        self.outgoing.append(Outgoing(topics.site_control(self.settings.region, site, stage), payload, retain=True))


class Analysis(ABC):
    """Results need a key that a repeat gives again, as `resume` shows an analysis records that it has seen."""

    kinds: ClassVar[tuple[type[Record], ...]]
    tables: ClassVar[Mapping[str, TableSpec]] = {}
    # Whether it wants the passages that neighbours share, among the region's own.
    boundary: ClassVar[bool] = False
    # False trades order between sites for speed: records come as they are stored, and none is late.
    ordered: ClassVar[bool] = True
    # Analyses take their turns by rising rank, so that one may read what another has just stored.
    rank: ClassVar[int] = 100
    # How much of the past `resume` needs.
    memory_s: float = 0.0

    def __init__(self, context: Context) -> None:
        """Check settings here, with `context.config.section(context.name, ...)`."""
        self.context = context

    @abstractmethod
    def advance(self, items: list[Item], until: float) -> None:
        """The next records, in time order and flagged ones included. No more will come here for times before `until`.

        `items` may be empty, and `until` may leap by years.
        """

    def resume(self, items: list[Item], until: float) -> None:
        """After a restart: the records of the `memory_s` before `until`, all handled before. Messages are not sent."""
        self.advance(items, until)

    def late(self, items: list[Item]) -> None:  # noqa: B027
        """Records for times that `advance` has passed, such as a site's backlog. They are in the store already."""

    def from_neighbour(self, neighbour: str, payload: bytes) -> None:  # noqa: B027
        """Any bytes at all."""

    def poll(self, now: float) -> None:  # noqa: B027
        """Called with the aggregator's clock after every round of work or calculation, and at least twice a second."""

    def pending(self) -> int:
        """How many pieces of work are due and put off."""
        return 0

    def can_go_on(self) -> bool:
        """Whether to call `poll` again at once. Work that waits for the calculator is no reason to."""
        return self.pending() > 0

    def finish(self) -> None:  # noqa: B027
        """A replay has ended: conclude whatever is waiting for more."""

    def status(self) -> Any | None:
        """Plain data for the aggregator's heartbeat."""
        return None


# An entry point's name is also the analysis's table in REGION.toml, and its channel to neighbours.
ANALYSES = Plugins[type[Analysis]]("wayside.analyses", "analysis", Analysis)
