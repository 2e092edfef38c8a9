"""Open text files as people save them: gzipped or not, with any byte-order mark, in UTF-8, UTF-16 or a code page."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from wayside.errors import WaysideError

# For files that are read whole. Tables are streamed, and have no limit.
MAX_FILE_BYTES = 256 * 1024 * 1024
# Large enough that the work for each block is negligible, and small enough that its cells take tens of megabytes.
BLOCK_BYTES = 2 * 1024 * 1024

# Told how many more bytes of the file on disk have been read.
Progress = Callable[[int], object]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {b"PK\x03\x04": "a zip archive or Excel workbook", b"\xd0\xcf\x11\xe0": "an Excel workbook"}


def byte_blocks(path: Path, progress: Progress | None = None, size: int | None = None) -> Iterator[bytes]:
    """The file's content, unzipped if it is gzip."""
    try:
        with path.open("rb") as file:
            content = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            reached = 0
            while block := content.read(size or BLOCK_BYTES):
                yield block
                if progress is not None:
                    progress(file.tell() - reached)
                    reached = file.tell()
    except (OSError, EOFError, zlib.error) as error:
        raise WaysideError(f"cannot be read: {getattr(error, 'strerror', None) or error}", path) from None


def limited_blocks(path: Path, limit: int = MAX_FILE_BYTES) -> Iterator[bytes]:
    """As `byte_blocks`, and an error once they pass the limit."""
    size = 0
    for block in byte_blocks(path):
        if (size := size + len(block)) > limit:
            raise WaysideError(f"is over the limit of {limit // 2**20} MiB; split it", path)
        yield block


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The file's whole content, unzipped if it is gzip."""
    return b"".join(limited_blocks(path, limit))


def text_blocks(path: Path, encoding: str | None = None, limit: int = MAX_FILE_BYTES) -> Iterator[str]:
    """The file as text, cut anywhere; see `decode`."""
    blocks = limited_blocks(path, limit)
    first = next(blocks, b"")
    if (other := _OTHER_FORMATS.get(first[:4])) is not None:
        raise WaysideError(f"is {other}; save it as CSV or plain text", path)
    return decode(chain([first], blocks), path, encoding)


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_FILE_BYTES) -> str:
    return "".join(text_blocks(path, encoding, limit))


def read_secret(path: Path, limit: int) -> str:
    """A file that holds a password, key or address, in which no character may be in doubt."""
    if is_undecoded(text := read_text(path, limit=limit)):
        raise WaysideError("holds characters that are not UTF-8; save the file as UTF-8", path)
    return text


def decode(blocks: Iterator[bytes], path: Path, encoding: str | None = None) -> Iterator[str]:
    """A file's bytes as text with LF line ends.

    With no mark and no `encoding`, bytes that are not UTF-8 come back as lone surrogates instead of a guess. The caller
    asks `is_undecoded` of the values it uses, so an accent in a title or an unused column does no harm.
    """
    block = next(blocks, b"")
    marked = next((name for mark, name in _MARKS if block.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(block[:400])
    errors = "surrogateescape" if encoding in (None, "utf-8-sig") else "strict"
    try:
        b"-".decode(encoding or "utf-8", "ignore")  # refuses codecs that are not for text, such as hex
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding or "utf-8")(errors), True)
        while block:
            following = next(blocks, b"")
            text = decoder.decode(block, final=not following).lstrip("\ufeff")
            yield text if following else text.rstrip("\x1a")
            block = following
    except LookupError:
        raise WaysideError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        raise WaysideError(f"is not valid {encoding} text", path) from None


def is_undecoded(text: str) -> bool:
    return not text.isascii() and any("\udc80" <= character <= "\udcff" for character in text)


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return name
    return None
