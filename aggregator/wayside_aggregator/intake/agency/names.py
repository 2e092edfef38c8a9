"""From an agency's id to the name of a site or a road, so that ids in any script stay distinct."""

import re
import unicodedata
from collections.abc import Collection

import msgspec

from wayside_aggregator.intake.agency import tables
from wayside_aggregator.storage.reader import Description
from wayside_aggregator.storage.store import Store

MAX_LENGTH = 64
_STATE = "agency_names"


def ascii_name(agency_id: str) -> str:
    """The id without accents, and with _ for all else that is not ASCII. Earlier releases named every site so."""
    return re.sub(r"[^A-Za-z0-9_.-]", "_", _without_accents(agency_id)).lstrip("_.-")[:MAX_LENGTH] or "site"


def site_name(agency_id: str) -> str:
    """Its `ascii_name` if that loses no letter. Otherwise it keeps its letters, with _ for spaces and signs."""
    if not any(each.isalnum() and not each.isascii() for each in _without_accents(agency_id)):
        return ascii_name(agency_id)
    composed = unicodedata.normalize("NFKC", agency_id)
    kept = (each if each in ".-" or unicodedata.category(each)[0] in "LMN" else "_" for each in composed)
    return "".join(kept).lstrip("_.-")[:MAX_LENGTH]


def _without_accents(text: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


class _Inherited(msgspec.Struct):
    """The names that an earlier release gave: those whose id has not been seen since, and the others by their id."""

    unclaimed: list[str]
    by_id: dict[str, str] = {}


def inherited_names(store: Store, agency_ids: Collection[str]) -> dict[str, str]:
    """By id, the names that an earlier release gave in this database and that are not what `site_name` gives.

    That release did not keep the ids, so a name goes to the first id that would have had it.
    """
    saved = store.load(_STATE)
    known = _Inherited(_names_in(store)) if saved is None else msgspec.convert(saved, _Inherited)
    unclaimed = set(known.unclaimed) - {site_name(each) for each in agency_ids}
    for agency_id in agency_ids:
        if (name := ascii_name(agency_id)) in unclaimed:
            known.by_id[agency_id] = name
            unclaimed.remove(name)
    if saved is None or len(unclaimed) < len(known.unclaimed):
        with store.transaction():
            store.save(_STATE, _Inherited(sorted(unclaimed), known.by_id))
    return known.by_id


def _names_in(store: Store) -> list[str]:
    sites = msgspec.convert(store.load("description") or {}, Description).sites
    names = {name for site in sites for name in (site.name, site.road) if name}
    return sorted(names | {site for (site,) in store.db.execute(tables.SITE_NAMES)})
