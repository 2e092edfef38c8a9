"""Parse each record file once, on every core, and keep what it held on disk until the replay reaches it."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from wayside.errors import WaysideError
from wayside.formats.records import Passage
from wayside.tables.dates import RepeatedHour
from wayside_agent.drivers.base import Counts, Garbled, Presence, Scan, SelfTest, Timed
from wayside_agent.field.record_files import read_file
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.sightings import Source
from wayside_aggregator.processes import forked
from wayside_sim.replay import sorting
from wayside_sim.replay.sorting import Piece, Scratch, Stamped, in_time_order, packed, sorted_pieces
from wayside_sim.replay.stamps import Stamps


class ParsedFile(NamedTuple):
    """`start` is the time of its first record. `pieces` are the first time of each, and its bounds in the scratch."""

    start: float
    path: Path
    records: int
    garbled_bytes: int
    pieces: list[tuple[float, list[int]]]


class _EndOfFile(NamedTuple):
    garbled_bytes: int
    warnings: list[str]


class ParsedFiles:
    """Building it starts the parsing, and `wait` ends it. The scratch file goes in `folder`, if that can be written."""

    def __init__(
        self,
        paths: Sequence[Path],
        config: SiteConfig,
        plate_key: bytes | None,
        repeated_hour: RepeatedHour | None,
        folder: Path | None,
        resources: ExitStack,
    ) -> None:
        self._paths, self._config, self._plate_key, self._repeated_hour = paths, config, plate_key, repeated_hour
        self._folder = folder if folder and os.access(folder, os.W_OK) else Path(tempfile.gettempdir())
        self.scratch = resources.enter_context(closing(Scratch(self._folder)))
        self._children = resources.enter_context(ExitStack())
        count = min(forked.cores(), len(paths))
        self._parsers = [
            forked.in_child(chain.from_iterable(map(self._parse, paths[first::count])), self._children, at_once=1)
            for first in range(count)
        ]

    def wait(self, warn: Callable[[str], None]) -> list[ParsedFile]:
        """The files that hold records, earliest first. Warnings and the first error come in the order of `paths`."""
        files = []
        for number, path in enumerate(self._paths):
            parser, pieces, records = self._parsers[number % len(self._parsers)], [], 0
            while isinstance(item := next(parser), Piece):
                pieces.append((item.start, self.scratch.keep(item.blocks)))
                records += item.records
            for warning in item.warnings:
                warn(warning)
            if pieces:
                files.append(ParsedFile(min(pieces)[0], path, records, item.garbled_bytes, pieces))
        self._children.close()
        return sorted(files)

    def records(self, file: ParsedFile) -> Iterator[Stamped]:
        """In time order."""
        parts = [(start, self.scratch.records(bounds)) for start, bounds in file.pieces]
        return parts[0][1] if len(parts) == 1 else in_time_order(parts)

    def _parse(self, path: Path) -> Iterator[Piece | _EndOfFile]:
        """Clocks can be judged only at the file's end, so all but the last of its records wait on disk until then."""
        source = Source(0, self._config.devices[0], self._config.settings.hold_s, self._plate_key, by_stamp=True)
        passages: list[Passage] = []
        warnings: list[str] = []
        stamps, garbled_bytes, earlier_passages, earlier_scans = Stamps(), 0, [], []
        with closing(Scratch(self._folder)) as unsorted:
            for reading in read_file(path, source.settings, self._repeated_hour, warnings.append):
                if isinstance(reading, Garbled):
                    garbled_bytes += reading.size
                elif isinstance(reading, Timed):
                    _check_stamped(reading, path)
                    for sighting in source.take_stamped(reading):
                        passages.append(sighting.passage)
                    source.notices.clear()
                if len(passages) + len(source.scans) >= sorting.PIECE_RECORDS:
                    stamps.note(passages)
                    earlier_passages.append(unsorted.records(unsorted.keep(packed(passages))))
                    earlier_scans.append(unsorted.records(unsorted.keep(packed(source.scans))))
                    passages.clear()
                    source.scans.clear()
            passages += [sighting.passage for sighting in source.flush()]
            stamps.note(passages)
            yield from sorted_pieces(
                chain(stamps.repaired(chain(*earlier_passages, passages)), *earlier_scans, source.scans)
            )
        yield _EndOfFile(garbled_bytes, warnings)


def _check_stamped(reading: Timed, path: Path) -> None:
    if isinstance(reading, Scan):
        raise WaysideError("radar plots replay only from a capture; make one with wayside capture record", path)
    if isinstance(reading, Counts):
        raise WaysideError("holds intervals, which replay only from a capture; give this file to wayside import", path)
    if reading.stamp is None and not isinstance(reading, Presence | SelfTest):
        raise WaysideError("the record has no time of its own; replay a capture instead", path, reading.line)
