"""What a model of the road must do. The road, the live runner and the saved memory know a model by nothing else."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, Self

from wayside_aggregator.analyses.density.arrays import Floats, Integers
from wayside_aggregator.analyses.density.beliefs import Ends, Rounds
from wayside_aggregator.analyses.density.estimates import Journey, Picture
from wayside_aggregator.analyses.density.layout import Cell
from wayside_aggregator.analyses.density.stations import Stations

Saved = dict[str, Any]


class RoadEstimator(Protocol):
    """What it saves is plain data, in which a station goes by its place in `names` so that sites may change."""

    cells: list[Cell]
    # For each of `cells`, the layout's cell that it is a part of.
    parents: Integers
    ends: Ends
    stations: Stations
    last_step: int | None

    @property
    def free_kmh(self) -> Floats:
        """By cell."""

    def step(self, step: int, reported: Floats, journeys: Iterable[Journey] = ()) -> Rounds[Picture]:
        """Take flow, occupancy and speed by station, NaN where there is none. Journeys' times count from step 0."""

    def learn_history(self, passes: int = ...) -> None:
        """Learn from what the stations have recorded, with this many passes of search for the model's constants."""

    def fork(self, foreseen: Mapping[int, Floats] | None = None) -> Self | None:
        """One that knows what this does and learns nothing, to go over earlier intervals again. None if it cannot.

        Given the readings of all steps as `foreseen`, it estimates each from those that follow it too.
        """

    def learned(self, names: Sequence[str]) -> Saved:
        """What it has learned beyond its stations' diagrams."""

    def restore_learned(self, saved: Mapping[str, Any], names: Sequence[str]) -> None:
        """Call after the stations' diagrams are restored. `saved` may be another model's, or empty."""

    def state(self, names: Sequence[str]) -> Saved:
        """What the next step needs of the last."""

    def restore_state(self, saved: Mapping[str, Any], names: Sequence[str]) -> None:
        """A state of another model or another road is ignored."""
