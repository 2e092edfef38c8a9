"""Whether trips are long enough to show a convoy at all, found by planting a perfect follower on some of them."""

from collections.abc import Sequence

from wayside_aggregator.analyses.convoys.detector import Detector
from wayside_aggregator.analyses.convoys.gaps import FOLLOWING_GAP_S
from wayside_aggregator.analyses.convoys.reads import Read, SensorMap
from wayside_aggregator.analyses.convoys.strangers import Strangers
from wayside_aggregator.analyses.convoys.traffic import Traffic

# Enough for a share within five points or so.
SAMPLE_TRIPS = 100


def sample(trips: list[list[Read]]) -> list[list[Read]]:
    return trips[:: len(trips) // SAMPLE_TRIPS + 1]


def share_long_enough(
    trips: Sequence[Sequence[Read]], layout: SensorMap, strangers: Strangers, thresholds: Sequence[float]
) -> float:
    """The share of trips on which an exact shadow, directly behind and never missed, would be declared."""
    unknown_traffic, found = Traffic(), 0
    for trip in trips:
        shadow = [Read(read.time + FOLLOWING_GAP_S, read.sensor, f"{read.vehicle} shadow") for read in trip]
        detector = Detector(layout, unknown_traffic, strangers, thresholds)
        found += any(detector.add(read) for read in sorted([*trip, *shadow]))
    return found / max(len(trips), 1)
