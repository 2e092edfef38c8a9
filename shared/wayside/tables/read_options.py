"""What a user can say about a table that the table does not say itself."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict, TypeVar

import msgspec
from msgspec import Struct

from wayside.errors import WaysideError
from wayside.tables.dates import DateOrder, RepeatedHour, parse_timezone


class ReadOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Each field is the command-line option of the same name. `columns` and `units` go by our name for a column."""

    columns: dict[str, str | list[str]] = {}
    units: dict[str, str] = {}
    header: str | None = None
    sheet: str | None = None
    date: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    repeated_hour: RepeatedHour | None = None

    def names_for(self, column: str) -> list[str]:
        """What the user's files call this column. Two files may differ."""
        names = self.columns.get(column, [])
        return [names] if isinstance(names, str) else names


class ReadKeywords(TypedDict, total=False):
    """ReadOptions, as the keywords of a public function."""

    columns: Mapping[str, str | list[str]]
    units: Mapping[str, str]
    header: str | None
    sheet: str | None
    date: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    date_order: DateOrder | None
    timezone: str | None
    repeated_hour: RepeatedHour | None


Options = TypeVar("Options", bound=ReadOptions)


def checked(keywords: Mapping[str, Any], kind: type[Options]) -> Options:
    """The options that these keywords give. Raises WaysideError for one that is unknown or wrong."""
    try:
        options = msgspec.convert({name: value for name, value in keywords.items() if value is not None}, kind)
        parse_timezone(options.timezone or "UTC")
    except ValueError as error:
        raise WaysideError(f"an option is wrong: {error}") from None
    return options
