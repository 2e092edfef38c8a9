"""The analysis that the aggregator runs. With no site on a road it does nothing, and loads no estimator."""

from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta

from wayside.config.toml_files import Settings
from wayside_aggregator.analyses.base import Analysis, Context
from wayside_aggregator.analyses.density.estimates import ModelName
from wayside_aggregator.analyses.density.results import TABLES
from wayside_aggregator.storage.readings.tables import READING_KINDS
from wayside_aggregator.storage.store import Item

if TYPE_CHECKING:
    from wayside_aggregator.analyses.density.live.runner import Runner

# The region steps at its shortest interval, and goes over to a longer one when that has not been heard for this long.
KEEP_INTERVAL_S = 3600.0


class DensitySettings(Settings, kw_only=True):
    model: ModelName = "waves"
    # How long the fine cells and every forecast are kept.
    fine_hours: Annotated[float, Meta(ge=0)] = 6.0


class Density(Analysis):
    kinds = READING_KINDS
    rank = 20
    tables = TABLES

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings, region = context.config.section(context.name, DensitySettings), context.settings.region
        self._own = {site.name for site in context.settings.sites if site.road and site.region in (None, region)}
        self._runner: Runner | None = None
        if self._own:
            from wayside_aggregator.analyses.density.live import memory, runner

            self._runner = self._new_runner(memory.saved_interval(context.store))
            # Readings since the stations were last saved, and those of steps that were still waiting for a neighbour.
            self.memory_s = 1.5 * runner.SAVE_EVERY_S
        self._interval_heard_at: float | None = None

    def advance(self, items: list[Item], until: float) -> None:
        if runner := self._runner_for(items):
            runner.add(items, until)

    def resume(self, items: list[Item], until: float) -> None:
        if runner := self._runner_for(items):
            runner.resume(items, until)

    def late(self, items: list[Item]) -> None:
        if self._runner:
            self._runner.add_late(items)

    def from_neighbour(self, neighbour: str, payload: bytes) -> None:
        if self._runner:
            self._runner.exchange.receive(neighbour, payload)

    def poll(self, now: float) -> None:
        if self._runner:
            self._runner.work(now)

    def pending(self) -> int:
        return int(self._runner is not None and self._runner.put_off)

    def finish(self) -> None:
        if self._runner:
            self._runner.finish()

    def status(self) -> Any | None:
        return self._runner.status() if self._runner else None

    def _new_runner(self, step_s: float) -> "Runner":
        from wayside_aggregator.analyses.density.live.runner import Runner

        return Runner(self.context, self._settings.model, step_s, 3600 * self._settings.fine_hours)

    def _runner_for(self, items: list[Item]) -> "Runner | None":
        """The runner, which is replaced if these records change the region's interval."""
        records = [item.record for item in items if item.site in self._own]
        if (runner := self._runner) is None or not records:
            return runner
        shortest, heard_at = min(record.length_s for record in records), self._interval_heard_at
        if heard_at is None and (last := runner.road.estimator.last_step) is not None:
            heard_at = last * runner.step_s
        if shortest > runner.step_s and heard_at is not None and records[-1].time - heard_at < KEEP_INTERVAL_S:
            self._interval_heard_at = heard_at
            return runner
        self._interval_heard_at = records[-1].time
        if shortest != runner.step_s:
            runner.save_learned()
            self._runner = self._new_runner(float(shortest))
        return self._runner
