"""Which tables other programs may read, and which of their columns hold pseudonyms.

Each TableSpec says so of its own. The database keeps what they said, since whoever reads it may lack the plug-in.
"""

from collections.abc import Mapping

from msgspec import Struct

from wayside_aggregator.storage.schema import TableSpec

# The name in `state`.
DECLARED = "table_privacy"


class Privacy(Struct, frozen=True, omit_defaults=True):
    """With `logged`, its every row is about a pseudonym."""

    sensitive: tuple[str, ...] = ()
    logged: bool = False
    internal: bool = False


def declared_by(tables: Mapping[str, TableSpec]) -> dict[str, Privacy]:
    return {
        name: Privacy(tuple(spec.sensitive), spec.expires == "pseudonyms", spec.internal)
        for name, spec in tables.items()
    }


def of_earlier_release(table: str, columns: list[str]) -> Privacy:
    """For a table that was written with no declaration, as by f3199af and eb41e50."""
    sensitive = tuple(each for each in columns if each in ("pseudonym", "vehicle_a", "vehicle_b", "follower", "pair"))
    internal = table in ("unreadable_records", "access_log", "archived_reads") or table.endswith("_claims")
    return Privacy(sensitive, table.startswith("convoy"), internal)
