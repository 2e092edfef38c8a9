"""`wayside density`."""

from pathlib import Path
from typing import Literal

import click

from wayside.detectors.options import DetectorKeywords, detector_options
from wayside.tables.options import InputFile, OutputFile, out_option, plot_option


# The last seven options have the names of the tables that they write.
@click.command()
@click.argument("detectors", type=InputFile)
@click.option("--stations", type=InputFile, required=True, help="CSV of station, position_km, lanes and [road].")
@click.option("--history", type=InputFile, help="Earlier readings to learn from, laid out like DETECTORS.")
@click.option("--journeys", type=InputFile, help="CSV of time, from_station, to_station and travel_time_s.")
@click.option("--model", type=click.Choice(["waves", "extended", "paper"]), default="waves", show_default=True)
@click.option("--hindsight", is_flag=True, help="Use the readings after each moment too.")
@click.option("--cells", type=OutputFile, help="Also write every stretch of road to this CSV.")
@click.option("--queues", type=OutputFile, help="Also write each interval's queues to this CSV.")
@click.option("--travel-times", type=OutputFile, help="Also write each road's travel times to this CSV.")
@click.option("--forecast", "forecasts", type=OutputFile, help="Also write speeds 5, 15 and 30 minutes ahead.")
@click.option("--queue-forecast", "queue_forecasts", type=OutputFile, help="Also write the queues expected then.")
@click.option("--travel-time-forecast", "travel_time_forecasts", type=OutputFile, help="And the travel times.")
@click.option("--scores", type=OutputFile, help="Also write how far off the travel times and forecasts were.")
@out_option
@plot_option
@detector_options
def density(
    detectors: Path,
    stations: Path,
    history: Path | None,
    journeys: Path | None,
    model: Literal["waves", "extended", "paper"],
    hindsight: bool,
    out: Path | None,
    plot: Path | None,
    reading: DetectorKeywords,
    **tables: Path | None,
) -> None:
    """Estimate density, flow and speed at every station, silent ones too, and between them.

    DETECTORS has time (the end of an interval), station, and any of count, occupancy_pct and speed_kmh. With a lane
    column its rows are lanes. Where lanes stand side by side, put * for the lane's number: --column
    'count=lane*_volume'. Each estimate uses only readings up to its own time, unless --hindsight is given.

    \b
    Example:
      wayside density today.csv --stations stations.csv --history monday.csv --cells map.csv --plot today.png
    """
    from wayside_aggregator.analyses.density.api import estimate_road

    road = estimate_road(
        detectors, stations, history, journeys=journeys, model=model, hindsight=hindsight, returns="rows", **reading
    )
    road.stations.write_csv(out)
    for table, path in tables.items():
        if path is not None:
            getattr(road, table).write_csv(path)
    if plot is not None:
        road.plot(plot)
