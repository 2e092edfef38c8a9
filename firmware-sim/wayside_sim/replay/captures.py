"""Replay captures: each run of an agent gets a pipeline of its own, built from its first file's header."""

import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from wayside.config.plate_keys import read_key
from wayside.config.toml_files import Origin
from wayside.formats.captures import CaptureReader, Event
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_sim.replay.steps import Run, Step, Stream, spool_id


class Captures:
    def __init__(self, digests: Mapping[Path, str], plate_key: Path | None, warn: Callable[[str], None]) -> None:
        self._digests, self._warn = digests, warn
        self._given_key = read_key(plate_key) if plate_key else None
        self._stand_in_key: bytes | None = None
        self._readers = sorted(map(CaptureReader, digests), key=lambda each: (each.header.run, each.header.part))

    def runs(self) -> list[Run]:
        """Their sizes are in bytes."""
        runs: list[list[CaptureReader]] = []
        for reader in self._readers:
            last = runs[-1][-1].header if runs else None
            if last is not None and (last.run, last.part + 1) == (reader.header.run, reader.header.part):
                runs[-1].append(reader)
            else:
                runs.append([reader])
        return [self._start(run) for run in runs]

    def _start(self, run: list[CaptureReader]) -> Run:
        header = run[0].header
        config = SiteConfig(header.config, Origin(run[0].path))
        stream = Stream(
            config.settings.region, config.settings.site, spool_id(self._digests[each.path] for each in run)
        )
        size = sum(each.path.stat().st_size for each in run)
        return Run(stream, size, self._steps(config, self._plate_key(config), run))

    def _steps(self, config: SiteConfig, plate_key: bytes | None, run: list[CaptureReader]) -> Iterator[Step]:
        header, reading = run[0].header, run[0]
        time, bytes_before = header.time, 0

        def events() -> Iterator[Event]:
            nonlocal reading, bytes_before
            for reading in run:
                yield from reading.events()
                bytes_before += reading.read_bytes if reading is not run[-1] else 0

        pipeline = Pipeline(config, plate_key, time, header.quality, header.models)
        yield Step(time, [], 0)
        for time, records in pipeline.replay(header, events()):
            yield Step(time, records, bytes_before + reading.read_bytes)
        for reader in run:
            if reader.skipped_bytes:
                warning = f"{reader.path}: {reader.skipped_bytes:,} bytes are cut off or damaged; replayed the rest"
                yield Step(time, [], bytes_before + reading.read_bytes, warning)

    def _plate_key(self, config: SiteConfig) -> bytes | None:
        path = config.settings.plate_key_file
        if self._given_key or not config.cameras:
            return self._given_key
        if path is not None and os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on a bad name)
            return read_key(path)
        if self._stand_in_key is None:
            self._warn(f"the plate key {path} is not here, so pseudonyms hold within this replay only; see --plate-key")
            self._stand_in_key = secrets.token_bytes(32)
        return self._stand_in_key
