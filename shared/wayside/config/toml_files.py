"""Turn TOML into checked settings, with errors that name the file, the line and the nearest valid key."""

import math
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from wayside.errors import WaysideError
from wayside.tables.text import is_undecoded, read_text

# A region of 5,000 sites takes half of this.
MAX_CONFIG_BYTES = 1024 * 1024

T = TypeVar("T")
Where = tuple[str | int, ...]


class Settings(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """Base of every configuration table. `__post_init__` may raise ValueError to reject a combination."""


class Origin:
    """The file that settings came from. Paths in it are relative to its folder."""

    def __init__(self, path: Path | None = None, text: str = "") -> None:
        self.path, self._lines = path, text.split("\n")

    def convert(self, values: Any, kind: type[T], where: Where = (), also_valid: tuple[str, ...] = ()) -> T:
        """Check the table found at `where`. `also_valid` are keys that another reader took from it."""
        try:
            return msgspec.convert(values, kind, dec_hook=self._path)
        except msgspec.ValidationError as error:
            cause, _, at = str(error).partition(" - at `$")
            inside = tuple(name or int(index) for name, index in re.findall(r"\.(\w+)|\[(\d+)\]", at))
            if unknown := re.match(r"Object contains unknown field `(.*)`", cause):
                valid = _keys(kind, inside) + list(() if inside else also_valid)
                raise self.error(f"unknown key{suggestion(unknown[1], valid)}", (*where, *inside, unknown[1])) from None
            cause = re.sub(r"Object missing required field `(.*)`", r"the key \1 is missing", cause)
            cause = re.sub(r"Expected `str` matching regex .*", "use 1 to 64 letters, digits, '.', '-' or '_'", cause)
            raise self.error(cause.replace("`", "").replace("Expected", "expected"), where + inside) from None

    def error(self, cause: str, where: Where) -> WaysideError:
        name = "".join(f" {step + 1}" if isinstance(step, int) else f", {step}" for step in where)[2:]
        return WaysideError(f"{name}: {cause}" if name else cause, self.path, self._line(where))

    def _path(self, kind: type, value: Any) -> Path:
        if kind is not Path or not isinstance(value, str | Path) or "\0" in str(value):
            raise TypeError("expected a path in quotes")
        return ((self.path.parent if self.path else Path()) / Path(value).expanduser()).absolute()

    def _line(self, where: Where) -> int | None:
        """The line of the deepest step of `where` that can be found; tomllib keeps no positions."""
        found = None
        for step, following in zip(where, (*where[1:], None), strict=False):
            if isinstance(step, str):
                pattern = re.compile(rf"(?i)^\s*\[+(\w+\.)*{re.escape(step)}\]|(^|[{{,])\s*{re.escape(step)}\s*=")
                hits = [n for n, line in enumerate(self._lines, 1) if n >= (found or 0) and pattern.search(line)]
                if hits:
                    found = hits[min(following, len(hits) - 1) if isinstance(following, int) else 0]
        return found


def suggestion(word: str, valid: list[str]) -> str:
    import difflib  # only a mistake needs it, and a running agent would carry it

    close = difflib.get_close_matches(word.lower(), valid, n=1)
    return f"; did you mean {close[0]}?" if close else f"; choose from {', '.join(sorted(valid))}"


def read_toml(path: Path) -> tuple[dict[str, Any], Origin]:
    return parse_toml(read_text(path, limit=MAX_CONFIG_BYTES), path)


def parse_toml(text: str, path: Path) -> tuple[dict[str, Any], Origin]:
    origin = Origin(path, text)
    try:
        return _tidy(tomllib.loads(text), origin, ()), origin
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        cause, line = (found[1], int(found[2])) if found else (str(error), None)
        raise WaysideError(f"not valid TOML: {cause}", path, line) from None


def _tidy(value: Any, origin: Origin, where: Where) -> Any:
    """Lower the case of keys, and refuse values that TOML allows and no setting does."""
    if isinstance(value, dict):
        tidied = {key.lower(): _tidy(each, origin, (*where, key)) for key, each in value.items()}
        if len(tidied) < len(value):
            raise origin.error("a key stands twice, in different letter case", where)
        return tidied
    if isinstance(value, list):
        return [_tidy(each, origin, (*where, index)) for index, each in enumerate(value)]
    if isinstance(value, str) and is_undecoded(value):
        raise origin.error("holds characters that are not UTF-8; save the file as UTF-8", where)
    if isinstance(value, float) and not math.isfinite(value):
        raise origin.error("expected a finite number", where)
    return value


def _keys(kind: type, inside: Where) -> list[str]:
    """The valid keys of the table at `inside`."""

    def struct_in(info: Any) -> Any:
        if isinstance(info, msgspec.inspect.StructType):
            return info
        inner = [*getattr(info, "types", ()), *(getattr(info, a) for a in ("item_type", "type") if hasattr(info, a))]
        return next(filter(None, map(struct_in, inner)), None)

    table = struct_in(msgspec.inspect.type_info(kind))
    for step in inside:
        if table is not None and isinstance(step, str):
            table = next((struct_in(field.type) for field in table.fields if field.encode_name == step), None)
    return [field.encode_name for field in table.fields] if table is not None else []


def as_values(items: Sequence[msgspec.Struct]) -> list[dict[str, Any]]:
    """Settings as TOML would give them."""
    return [{key: value for key, value in msgspec.to_builtins(each).items() if value is not None} for each in items]
