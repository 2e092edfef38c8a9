"""Replay raw dumps and record files as one site, timed by their own stamps. Files and lines may be in any order."""

from collections.abc import Iterable, Iterator

from wayside.formats.records import ClockQuality, Notice, RadarScan
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.sightings import Sighting
from wayside_sim.replay.parsed_files import ParsedFile, ParsedFiles
from wayside_sim.replay.sorting import Stamped, in_time_order
from wayside_sim.replay.steps import Run, Step, Stream, spool_id

# A file does not say whether its device was working. After this long with no vehicle we claim no data, not no traffic.
MAX_QUIET_S = 600.0
# A working radar gives a scan every 10 s or sooner, unless it is told to give none.
MAX_RADAR_QUIET_S = 15.0


class RecordFiles:
    def __init__(
        self, parsed: ParsedFiles, files: list[ParsedFile], config: SiteConfig, plate_key: bytes | None
    ) -> None:
        self._parsed, self._files, self._config, self._plate_key = parsed, files, config, plate_key

    def runs(self, digests: Iterable[str]) -> list[Run]:
        """One, whose size is its number of records, or none if the files hold no vehicle or scan."""
        stream = Stream(self._config.settings.region, self._config.settings.site, spool_id(digests))
        return [Run(stream, sum(file.records for file in self._files), self._steps())] if self._files else []

    def _steps(self) -> Iterator[Step]:
        time, done = self._files[0].start, 0
        pipeline = Pipeline(self._config, self._plate_key, time, ClockQuality.DEVICE, {})
        source = pipeline.sources[0]
        source.open(time)
        yield Step(time, [], done)
        max_quiet_s, files = MAX_QUIET_S, [(file.start, self._open(file, pipeline)) for file in self._files]
        for done, seen in enumerate(in_time_order(files), 1):
            before, time = time, seen.time
            broken = time - before > max_quiet_s
            records = pipeline.break_off(before, time) if broken else pipeline.advance(time)
            if isinstance(seen, RadarScan):
                source.scans.append(seen)
                source.heard_at, max_quiet_s = time, MAX_RADAR_QUIET_S
            else:
                pipeline.see([Sighting(seen, source.sensor, source.settings.offset_m, source.index)], time)
            if records:
                yield Step(before if broken else time, records, done)
        yield Step(time, pipeline.break_off(time, time), done)

    def _open(self, file: ParsedFile, pipeline: Pipeline) -> Iterator[Stamped]:
        if file.garbled_bytes:
            detail = f"{file.garbled_bytes} bytes of {file.path.name}"
            pipeline.notice(Notice(file.start, "undecodable-file", detail=detail))
        yield from self._parsed.records(file)
