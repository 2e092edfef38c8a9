"""Stream the records of an XML file in bounded memory. No entity is expanded and nothing is fetched."""

from collections.abc import Collection, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from wayside.errors import WaysideError
from wayside.tables.numbers import LARGEST, SMALLEST
from wayside.tables.text import Progress, byte_blocks, decode

NAMESPACE = "http://datex2.eu/schema/2/2_0"
# A site with sixteen lanes and six length bands takes about 100 kB.
MAX_RECORD_BYTES = 4 * 1024 * 1024
# DATEX II nests about fifteen deep.
MAX_DEPTH = 100
_BLOCK_BYTES = 256 * 1024


def opening(path: Path) -> str:
    """The first few thousand characters of a file."""
    return next(decode(iter([next(byte_blocks(path, size=8192), b"")]), path), "")


def is_xml(path: Path) -> bool:
    try:
        return opening(path).lstrip().startswith("<")
    except WaysideError:
        return False  # the table reader will say what is wrong


def records(path: Path, names: Collection[str], progress: Progress | None = None) -> Iterator[tuple[int, Element]]:
    """Each element that has one of these names, with its line. Tags come without their prefixes."""
    reader = _RecordReader(path, names)
    fed = 0
    try:
        for block in byte_blocks(path, progress, _BLOCK_BYTES):
            reader.parser.Parse(block, False)
            if (fed := fed + len(block)) - reader.holding_from > MAX_RECORD_BYTES:
                raise reader.error(f"has a record or a tag of over {MAX_RECORD_BYTES // 2**20} MiB")
            yield from reader.take()
        reader.parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise WaysideError(f"is not whole XML: {expat.ErrorString(error.code)}", path, error.lineno) from None
    except (LookupError, ValueError) as error:
        raise WaysideError(f"is XML in an encoding that cannot be read: {error}", path) from None
    yield from reader.take()


class _LocalNames(dict[str, str]):
    # The parser, too, keeps every distinct name. DATEX II has about 1,500.
    MAX_NAMES = 20_000

    def __missing__(self, tag: str) -> str:
        self[tag] = tag.rpartition(":")[2]
        return self[tag]


class _RecordReader:
    """Builds a tree for each wanted element, and forgets all else. `holding_from` is the first byte still held."""

    def __init__(self, path: Path, names: Collection[str]) -> None:
        self._path, self._names, self._local = path, names, _LocalNames()
        self._finished: list[tuple[int, Element]] = []
        self._builder = TreeBuilder()
        self._depth = self._record_depth = self._line = self.holding_from = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end

    def error(self, cause: str) -> WaysideError:
        return WaysideError(cause, self._path, self.parser.CurrentLineNumber)

    def take(self) -> list[tuple[int, Element]]:
        if len(self.parser.intern) > _LocalNames.MAX_NAMES:
            raise self.error(f"has over {_LocalNames.MAX_NAMES:,} different names")
        finished, self._finished = self._finished, []
        return finished

    def _refuse_doctype(self, *_: object) -> None:
        raise self.error("has a DOCTYPE, which could declare entities; DATEX II has none")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self.error(f"nests deeper than {MAX_DEPTH} elements")
        if not self._record_depth:
            self.holding_from = self.parser.CurrentByteIndex
            if self._local[tag] not in self._names:
                return
            self._record_depth, self._line, self._builder = self._depth, self.parser.CurrentLineNumber, TreeBuilder()
            self.parser.CharacterDataHandler = self._builder.data
        self._builder.start(self._local[tag], attributes)

    def _end(self, tag: str) -> None:
        if self._record_depth:
            element = self._builder.end(self._local[tag])
            if self._depth == self._record_depth:
                self._finished.append((self._line, element))
                self._record_depth, self.parser.CharacterDataHandler = 0, None
        self._depth -= 1


def number_in(text: str) -> float:
    """The number in an element's text. Raises ValueError if there is none that a measurement could have."""
    if not abs(number := float(text)) < LARGEST:
        raise ValueError(f"{text.strip()[:40]!r} is out of range")
    return number if abs(number) >= SMALLEST else 0.0


def text_in(element: Element, name: str) -> str:
    """The text of the first element of this name, at any depth."""
    found = next(element.iter(name), None)
    return "" if found is None else (found.text or "").strip()


def check_version(path: Path) -> None:
    if "datex2.eu/schema/3" in opening(path):
        raise WaysideError("is DATEX II version 3; Wayside reads version 2", path)
