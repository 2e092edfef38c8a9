"""Put right a database that no aggregator runs on, where an earlier release took a queue for faulty detectors."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wayside.config.keys import Config, RegionSettings
from wayside.config.toml_files import Origin, as_values
from wayside.daemon import lock
from wayside_aggregator.analyses.base import ANALYSES
from wayside_aggregator.intake.arrivals import Arrivals
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.readings.earlier_verdicts import ANY_LIFTABLE, PROGRESS, StoredVerdicts
from wayside_aggregator.storage.schema import DATABASE_VERSION
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries.keeping import has_owner, is_writable

if TYPE_CHECKING:
    from wayside_aggregator.analyses.loop import AnalysisLoop


def judge_stored_again(store: Store, loop: "AnalysisLoop | None") -> None:
    """Judge again all that an earlier release flagged. With no loop, the map waits for the next that runs."""
    verdicts = StoredVerdicts(store)
    while verdicts.step(lambda: Arrivals(store).announce(0.0)):
        pass
    if loop is not None and loop.has_arrivals():
        loop.run_until_idle(0.0, finish=True)


def upgrade(database: Path) -> None:
    """For a reader: do it now, if it is due, nobody owns the database, and it can be written.

    A live region's map is left to its aggregator, which alone knows its settings.
    """
    with closing(Reader(database)) as reader:
        is_due = reader.state(PROGRESS) != "done" and reader.value(ANY_LIFTABLE)
        # Opening a first release's database for writing would migrate it, and no reader may do that.
        if not is_due or reader.value("PRAGMA user_version") != DATABASE_VERSION:
            return
        was_live, description = reader.state("heartbeat") is not None, reader.description()
        is_cell_model, ramps = (reader.state("density_state") or {}).get("cells"), reader.state("imported_ramps")
    if has_owner(database) or not is_writable(database):
        return
    with lock(Path(f"{database}.lock"), "aggregator, replay or import"), closing(Store(database)) as store:
        Arrivals(store).pass_over_unannounced()
        loop = None
        if not (was_live or is_cell_model):
            from wayside_aggregator.analyses.loop import AnalysisLoop

            values: dict[str, Any] = {
                "region": description.region,
                "broker": "mqtt://unused",
                "database": str(database.absolute()),
            }
            values |= {
                "site": as_values(description.sites),
                "junction": as_values(description.junctions),
                "ramp": ramps or [],
            }
            config = Config(RegionSettings, values, Origin(), ANALYSES)
            loop = AnalysisLoop(config, store, live=False, analyses={"density": ANALYSES["density"]}, upkeep=False)
            loop.resume(0.0)
        judge_stored_again(store, loop)
