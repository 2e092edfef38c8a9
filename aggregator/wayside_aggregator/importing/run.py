"""One import, from files to summary: read and check all, describe the roads, then store and analyse in time order."""

import gc
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import msgspec
import numpy as np

from wayside.config.keys import Config, RegionSettings
from wayside.config.toml_files import Origin, as_values, read_toml
from wayside.daemon import lock
from wayside.detectors.options import DetectorKeywords, DetectorOptions, detector_options_of
from wayside.detectors.rules import HealthSettings
from wayside.detectors.stations import read_stations
from wayside.errors import WaysideError, damaged_database, is_damage
from wayside.tables.dates import iso
from wayside.tables.frames import Call, FilePath, TableLike, optional
from wayside.tables.telling import tell, warn
from wayside_aggregator.analyses.base import ANALYSES
from wayside_aggregator.importing import roads, summary
from wayside_aggregator.importing.progress import progress_bar
from wayside_aggregator.intake.agency import tables
from wayside_aggregator.intake.agency.batch import WINDOW_ROWS, FileBatch
from wayside_aggregator.intake.agency.loader import Loader, Totals
from wayside_aggregator.intake.agency.names import ascii_name, site_name
from wayside_aggregator.intake.arrivals import Arrivals
from wayside_aggregator.intake.receiver import latest_plausible
from wayside_aggregator.storage.reader import Description
from wayside_aggregator.storage.readings import writing
from wayside_aggregator.storage.store import Store

# With analyses each row is also an object in memory, and progress should show every second or so.
ANALYSED_WINDOW_ROWS = 5000
MAX_WARNINGS = 30


@dataclass(frozen=True, kw_only=True)
class _Job:
    files: Sequence[Path]
    database: Path
    options: DetectorOptions
    stations: Path | None
    all_stations: bool
    region_config: Path | None
    write_region: Path | None
    replace: bool
    analyse: bool


def import_files(
    files: TableLike | Sequence[TableLike],
    database: FilePath,
    stations: TableLike | None = None,
    *,
    all_stations: bool = False,
    region_config: FilePath | None = None,
    write_region: FilePath | None = None,
    replace: bool = False,
    analyses: bool = True,
    verbose: bool = False,
    **reading: Unpack[DetectorKeywords],
) -> Totals:
    """Store an agency's detector readings, and run the judge and the analyses that a live region runs.

    Nothing is stored until every table has been read and checked, and nothing is counted twice. With `replace`, a
    reading that is stored with other values gives way. With `verbose`, what was understood is printed.
    """
    with Call("rows" if verbose else None) as call:
        given: Iterable[Any] = files if isinstance(files, list | tuple | Iterator) else [files]
        job = _Job(
            files=[call.path(each, "table") for each in given],
            database=Path(database),
            options=detector_options_of(reading),
            stations=call.optional_path(stations, "stations"),
            all_stations=all_stations,
            region_config=optional(region_config),
            write_region=optional(write_region),
            replace=replace,
            analyse=analyses,
        )
        if not job.files and job.stations is None:
            raise WaysideError("give detector files, or --stations, or both")
        if job.write_region is not None and job.write_region.exists():
            raise WaysideError("exists, and may have been edited; give --write-region another name", job.write_region)
        return _run(job)


def _run(job: _Job) -> Totals:
    if not job.database.parent.is_dir():
        raise WaysideError("is not a folder", job.database.parent)
    with ExitStack() as resources:
        # Parsing makes millions of short-lived lists and no cycles, so the collector's usual pace is wasted.
        resources.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)
        listed = read_stations(job.stations, job.options, placed=False) if job.stations else []
        batch = resources.enter_context(closing(FileBatch(listed, job.database.parent)))
        with progress_bar("Reading", sum(path.stat().st_size for path in job.files), "B") as progress:
            for path in job.files:
                batch.read(path, job.options, progress)
        batch.check()
        _tell_of_files(batch)
        resources.enter_context(lock(Path(f"{job.database}.lock"), "aggregator, replay or import"))
        is_new = not job.database.exists()
        store = resources.enter_context(closing(Store(job.database)))
        try:
            store.add_tables(tables.TABLES)
            batch.meet(store)
            for agency_id in sorted(batch.inherited_names.keys() & batch.stations.names)[:MAX_WARNINGS]:
                warn(f"{agency_id!r} keeps the name that an earlier release gave it here: {batch.name_of(agency_id)}")
            config = _describe_region(job, batch, store)
            loader = _store(job, batch, store, config, is_new)
        except sqlite3.Error as error:
            if is_damage(error):
                raise damaged_database(error, job.database) from None
            raise WaysideError(f"cannot be written: {error}; run the import again to finish it", job.database) from None
        settings = config.settings
        for line in summary.of_storing(job.database.name, loader, job.replace, settings.sites, settings.ramps):
            tell(line, beside_results=False)
        if job.write_region is not None:
            (oldest,) = store.db.execute(tables.FIRST_TIME).fetchone()
            roads.write_region(job.write_region, config.values, job.database, math.inf if oldest is None else oldest)
        tell(f"To see it: wayside serve {job.database}", beside_results=False)
        return loader.totals


def _tell_of_files(batch: FileBatch) -> None:
    notes = [note for file in batch.files for note in file.notes]
    heard = {number for file in batch.files for number in file.stations}
    names = batch.stations.names
    if batch.listed and (unlisted := sorted(number for number in heard if number >= len(batch.listed))):
        notes.insert(
            0, f"{len(unlisted):,} stations are not in the list, such as {names[unlisted[0]]}; they are stored"
        )
    if renamed := [names[number] for number in sorted(heard) if site_name(names[number]) != names[number]]:
        notes.insert(
            0, f"{len(renamed):,} ids hold characters that a name cannot: {renamed[0]!r} is {site_name(renamed[0])}"
        )
    for note in notes[:MAX_WARNINGS]:
        warn(note)
    if len(notes) > MAX_WARNINGS:
        warn(f"and {len(notes) - MAX_WARNINGS:,} more warnings")
    for line in summary.of_files(batch.files):
        tell(line, beside_results=False)


def _describe_region(job: _Job, batch: FileBatch, store: Store) -> Config[RegionSettings]:
    """The sites of REGION.toml, then those of the list, then those that the database had. They are saved in it."""
    before = msgspec.convert(store.load("description") or {}, Description)
    stations = batch.listed or list(batch.places.values())
    stored = {site for (site,) in store.db.execute(tables.SITE_NAMES)}
    heard = {batch.stations.names[number] for file in batch.files for number in file.stations}
    heard |= {station.name for station in stations if batch.name_of(station.name) in stored}
    everything = job.all_stations or heard.isdisjoint(station.name for station in stations)
    values: dict[str, Any] = {
        "region": before.region or ascii_name(job.database.stem),
        "broker": "mqtt://127.0.0.1:1883",
    }
    values, origin = read_toml(job.region_config) if job.region_config else (values, Origin())
    values = values | {"database": str(job.database.absolute())}
    Config(RegionSettings, values, origin, ANALYSES)  # so that the file's own faults are named first
    sites, ramps = roads.describe(stations, None if everything else heard, values["region"], batch.name_of)
    sites = roads.with_lanes(sites, before.sites, batch)
    values["site"] = _first_of_each("name", values.get("site", []), as_values(sites), as_values(before.sites))
    values["ramp"] = _first_of_each(
        "road", values.get("ramp", []), as_values(ramps), store.load("imported_ramps") or []
    )
    values.setdefault("junction", as_values(before.junctions))
    config = Config(RegionSettings, values, origin, ANALYSES)
    with store.transaction():
        settings = config.settings
        store.save(
            "description",
            msgspec.structs.replace(before, region=settings.region, sites=settings.sites, junctions=settings.junctions),
        )
        store.save("imported_ramps", values["ramp"])
    return config


def _first_of_each(key: str, *sources: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The tables of each source, but for those whose `key` has a value that an earlier source had."""
    chosen: list[dict[str, Any]] = []
    for source in sources:
        taken = {each[key] for each in chosen}
        chosen += [each for each in source if each[key] not in taken]
    return chosen


def _store(job: _Job, batch: FileBatch, store: Store, config: Config[RegionSettings], is_new: bool) -> Loader:
    # An import that a power cut interrupts is run again, so it need not wait for the disk at each step.
    store.db.execute("PRAGMA synchronous = NORMAL")
    loader = Loader(store, batch, HealthSettings() if job.analyse else None, job.replace)
    loop, reached, latest = None, -math.inf, latest_plausible(0.0, live=False)
    early_count, first_early = 0, ""
    with ExitStack() as stack:
        if job.analyse:
            from wayside_aggregator.analyses.loop import AnalysisLoop, heal
            from wayside_aggregator.analyses.upgrading import judge_stored_again

            Arrivals(store).pass_over_unannounced()
            # Nothing expires, so files of any age and span are kept whole.
            heal(store, 0.0, live=False)
            loop = AnalysisLoop(config, store, live=False, upkeep=False)
            loop.resume(0.0)
            judge_stored_again(store, loop)
        elif is_new and not loader.may_overlap:
            stack.enter_context(writing.filling(store))
        progress = stack.enter_context(progress_bar("Analysing" if job.analyse else "Storing", batch.staging.rows, ""))
        with store.transaction():
            loader.note_sites()
        for rows in loader.windows(ANALYSED_WINDOW_ROWS if job.analyse else WINDOW_ROWS):
            in_time, early = np.split(rows, [np.searchsorted(rows["time"], latest, side="right")])
            reached = float(in_time["time"][-1]) if len(in_time) else reached
            if len(early) and not early_count:
                station, path = batch.stations.names[early["station"][0]], batch.files[early["file"][0]].path
                first_early = f"{path}: station {station} has a reading dated {iso(float(early['time'][0]))}"
            early_count += len(early)
            with store.transaction():
                loader.store(in_time)
                loader.store(early, judged=False)
                if not math.isfinite(reached):
                    continue
                if loop is not None:
                    Arrivals(store).announce(reached, {"import": reached})
                    loop.run_until_idle(reached)
                else:
                    _pass_over(store, reached)
            progress(len(rows))
    if early_count:
        warn(f"{first_early}, which is still to come. {early_count:,} such are stored, and kept from the analyses")
    with store.transaction():
        loader.finish()
        if loop is not None and math.isfinite(reached):
            Arrivals(store).announce(reached)
            loop.run_until_idle(reached, finish=True)
    for name, count in loop.status()["analysis_failures"].items() if loop else ():
        warn(f"the {name} analysis failed {count} times, so its results are incomplete; the readings are stored")
    return loader


def _pass_over(store: Store, reached: float) -> None:
    """Tell later analyses that there is nothing to take up before this time."""
    store.save("analysed_until", max(store.load("analysed_until") or -math.inf, math.nextafter(reached, math.inf)))
