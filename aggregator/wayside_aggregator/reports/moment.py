"""The moment that a view or an export describes."""

from typing import NamedTuple

from wayside_aggregator.storage.queries import LAST_PASSAGE_TIME
from wayside_aggregator.storage.reader import Reader


class Moment(NamedTuple):
    """`time` is what is shown, and nothing after `end` is. They differ only when `live`."""

    time: float
    end: float
    live: bool


def latest(reader: Reader) -> float:
    """As far as the analyses have come, which a site with a wrong clock cannot drag ahead."""
    time: float = reader.state("analysed_until") or reader.value(LAST_PASSAGE_TIME) or 0.0
    return time
