"""The one error that users see: the command prints its message, with no traceback."""

from collections.abc import Collection
from numbers import Real
from pathlib import Path

# Debian 11's.
OLDEST_SQLITE = (3, 34)


class WaysideError(Exception):
    """Bad input or a bad environment. The message names the cause and, where known, the file and line."""

    exit_code = 1

    def __init__(self, cause: str, path: Path | str | None = None, line: int | None = None) -> None:
        place = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(place + cause)
        self.cause = cause


class WaysideWarning(UserWarning):
    """Something was left out or guessed. A command prints these, and a Python function issues them."""


def check_number(name: str, value: float | None, least: float, most: float, above: bool = False) -> None:
    """Refuse an argument that is not None or within these bounds. With `above`, it may not be `least` itself."""
    if value is not None and not (
        isinstance(value, Real) and least <= value <= most and not (above and value == least)
    ):
        raise WaysideError(f"{name} is not a number {'above' if above else 'from'} {least:g} up to {most:g}")


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise WaysideError(f"{name} cannot be {value!r}; choose from {', '.join(choices)}")


def refuse_newer(what: str, found: int, known: int, path: Path | str | None = None) -> None:
    """Stop at a format version written by a later release."""
    if found > known:
        raise WaysideError(f"{what} version {found} is newer than this release reads ({known}); upgrade Wayside", path)


def refuse_old_sqlite(version: tuple[int, ...]) -> None:
    """Stop at the start, and not at the first query that this SQLite does not understand."""
    if version < OLDEST_SQLITE:
        found, oldest = (".".join(map(str, each)) for each in (version, OLDEST_SQLITE))
        raise WaysideError(f"this Python's SQLite {found} is too old; Wayside needs {oldest} or later")


def is_damage(error: BaseException) -> bool:
    """Whether this is SQLite's word for a damaged database."""
    return str(getattr(error, "sqlite_errorname", "")).startswith("SQLITE_CORRUPT")


def damaged_database(cause: object, path: Path | str | None) -> WaysideError:
    way_back = "put a sound backup in its place with: wayside aggregator restore REGION.toml COPY.db --replace"
    return WaysideError(f"is damaged ({cause}). Keep a copy of it, and {way_back}", path or "the database")


def database_error(what: str, error: Exception, path: Path | str) -> WaysideError:
    """SQLite's error for a user: `what` failed, or else the file is damaged."""
    return damaged_database(error, path) if is_damage(error) else WaysideError(f"{what}: {error}", path)
