"""Parse each record file once, on every core, and keep what it held on disk until the replay reaches it."""

import itertools
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from wayside.errors import WaysideError
from wayside.formats.records import Passage, RadarScan
from wayside.tables.dates import RepeatedHour
from wayside_agent.drivers.base import Garbled, Presence, Scan, SelfTest, Timed
from wayside_agent.field.record_files import read_file
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.sightings import Source
from wayside_sim.replay import workers
from wayside_sim.replay.stamps import repair_resets

# What the replay holds in memory of each file that it is in the middle of.
BLOCK_RECORDS = 1000
# A file is sorted in memory, so those larger than this are parsed one at a time.
LARGE_FILE_BYTES = 32 * 1024 * 1024


class ParsedFile(NamedTuple):
    """`start` is the time of its first record. Its blocks lie in the scratch file from `offset` on."""

    start: float
    path: Path
    records: int
    garbled_bytes: int
    offset: int
    block_sizes: list[int]


class _Parsed(NamedTuple):
    start: float
    records: int
    garbled_bytes: int
    warnings: list[str]
    blocks: list[bytes]


class ParsedFiles:
    """Building it starts the parsing; `wait` ends it. The scratch file has no name, so not even a kill leaves it."""

    def __init__(
        self,
        paths: Sequence[Path],
        config: SiteConfig,
        plate_key: bytes | None,
        repeated_hour: RepeatedHour | None,
        folder: Path | None,
        resources: ExitStack,
    ) -> None:
        self._config, self._plate_key, self._repeated_hour = config, plate_key, repeated_hour
        usable = folder is not None and os.access(folder, os.W_OK)
        self._folder = folder if usable else Path(tempfile.gettempdir())
        self.scratch = resources.enter_context(tempfile.TemporaryFile(dir=self._folder, buffering=0))  # noqa: SIM115
        self._parsers = resources.enter_context(ExitStack())
        count = min(workers.cores(), len(paths))
        self._parser_of = {
            path: 0 if path.stat().st_size > LARGE_FILE_BYTES else number % count for number, path in enumerate(paths)
        }
        self._results = {
            parser: workers.in_child(map(self._parse, self._share_of(parser)), self._parsers, at_once=1)
            for parser in set(self._parser_of.values())
        }

    def wait(self, warn: Callable[[str], None]) -> list[ParsedFile]:
        """The files that hold records, earliest first. Warnings and the first error come in the order of `paths`."""
        files = []
        for path, parser in self._parser_of.items():
            parsed = next(self._results[parser])
            for warning in parsed.warnings:
                warn(warning)
            if parsed.records:
                offset, sizes = self._keep(b"".join(parsed.blocks)), list(map(len, parsed.blocks))
                files.append(ParsedFile(parsed.start, path, parsed.records, parsed.garbled_bytes, offset, sizes))
        self._parsers.close()
        return sorted(files)

    def records(self, file: ParsedFile) -> Iterator[Passage | RadarScan]:
        """In time order."""
        offset = file.offset
        for size in file.block_sizes:
            yield from pickle.loads(zlib.decompress(os.pread(self.scratch.fileno(), size, offset)))
            offset += size

    def _share_of(self, parser: int) -> list[Path]:
        return [path for path, its_parser in self._parser_of.items() if its_parser == parser]

    def _keep(self, data: bytes) -> int:
        """Returns where in the scratch file the data begins."""
        offset = self.scratch.tell()
        try:
            while data:
                data = data[self.scratch.write(data) :]
        except OSError as error:
            raise WaysideError(f"cannot hold the replay's scratch file: {error.strerror}", self._folder) from None
        return offset

    def _parse(self, path: Path) -> _Parsed:
        source = Source(0, self._config.devices[0], self._config.settings.hold_s, self._plate_key, by_stamp=True)
        passages: list[Passage] = []
        warnings: list[str] = []
        garbled_bytes = 0
        for reading in read_file(path, source.settings, self._repeated_hour, warnings.append):
            if isinstance(reading, Garbled):
                garbled_bytes += reading.size
            elif isinstance(reading, Scan):
                raise WaysideError("radar plots replay only from a capture; make one with wayside capture record", path)
            elif isinstance(reading, Timed):
                if reading.stamp is None and not isinstance(reading, Presence | SelfTest):
                    cause = "the record has no time of its own; replay a capture instead"
                    raise WaysideError(cause, path, reading.line)
                for sighting in source.take_stamped(reading):
                    passages.append(sighting.passage)
                source.notices.clear()
        passages += [sighting.passage for sighting in source.flush()]
        repair_resets(passages)
        records: list[Passage | RadarScan] = list(itertools.chain(passages, source.scans))
        records.sort(key=lambda record: record.time)
        blocks = [
            zlib.compress(pickle.dumps(records[at : at + BLOCK_RECORDS], pickle.HIGHEST_PROTOCOL), 1)
            for at in range(0, len(records), BLOCK_RECORDS)
        ]
        return _Parsed(records[0].time if records else 0.0, len(records), garbled_bytes, warnings, blocks)
