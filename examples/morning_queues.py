"""From a detector file to a plot of one station's speeds and the road's travel time, and a report of its volumes.

python examples/morning_queues.py detectors.csv stations.csv STATION morning.png
"""

import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.compute as pc
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import wayside


def main(detectors: str, stations: str, station: str, picture: str) -> None:
    # Paths give Arrow tables. A pandas or Polars table would give its own kind.
    road = wayside.estimate_road(detectors, stations)
    speeds, trips = road.stations.filter(pc.field("station") == station), road.travel_times

    figure = Figure(figsize=(9, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.plot(moments(speeds["time"].to_pylist()), speeds["speed_kmh"])
    above.set(title=f"Station {station}", ylabel="speed, km/h", ylim=0)
    below.plot(moments(trips["time"].to_pylist()), pc.divide(trips["travel_time_s"], 60))
    below.set(title="The whole road", ylabel="travel time, minutes", xlabel="UTC", ylim=0)
    below.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    figure.savefig(picture)

    with tempfile.TemporaryDirectory() as folder:
        wayside.import_files(detectors, Path(folder, "roads.db"), stations)
        for row in wayside.open_database(Path(folder, "roads.db")).report("volume", by="all").to_pylist():
            print(f"{row['site']}: {row['vehicles']:,.0f} vehicles, {row['coverage']:.0%} of the time watched")


def moments(times: list[float]) -> list[datetime]:
    return [datetime.fromtimestamp(time, UTC) for time in times]


if __name__ == "__main__":
    main(*sys.argv[1:])
