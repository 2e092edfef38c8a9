"""`wayside density`."""

from pathlib import Path
from typing import Literal

import click

from wayside.detectors.options import DetectorOptions, detector_options
from wayside.errors import WaysideError
from wayside.tables.options import InputFile, OutputFile, out_option, plot_option

NUMBERS = ("density_vpkm", "density_sd", "flow_vph", "speed_kmh", "occupancy_pct", "congested", "flow_sd", "speed_sd")


# The last six options have the names of the tables that they write.
@click.command()
@click.argument("detectors", type=InputFile)
@click.option("--stations", type=InputFile, required=True, help="CSV of station, position_km, lanes and [road].")
@click.option("--history", type=InputFile, help="Earlier readings to learn from, laid out like DETECTORS.")
@click.option("--journeys", type=InputFile, help="CSV of time, from_station, to_station and travel_time_s.")
@click.option("--model", type=click.Choice(["waves", "extended", "paper"]), default="waves", show_default=True)
@click.option("--cells", "density", type=OutputFile, help="Also write every stretch of road to this CSV.")
@click.option("--queues", type=OutputFile, help="Also write each interval's queues to this CSV.")
@click.option("--travel-times", type=OutputFile, help="Also write each road's travel times to this CSV.")
@click.option("--forecast", "forecasts", type=OutputFile, help="Also write speeds 5, 15 and 30 minutes ahead.")
@click.option("--queue-forecast", "queue_forecasts", type=OutputFile, help="Also write the queues expected then.")
@click.option("--travel-time-forecast", "travel_time_forecasts", type=OutputFile, help="And the travel times.")
@out_option
@plot_option
@detector_options
def density(
    detectors: Path,
    stations: Path,
    history: Path | None,
    journeys: Path | None,
    model: Literal["waves", "extended", "paper"],
    out: Path | None,
    plot: Path | None,
    reading: DetectorOptions,
    **tables: Path | None,
) -> None:
    """Estimate density, flow and speed at every station, silent ones too, and between them.

    DETECTORS has time (the end of an interval), station, and any of count, occupancy_pct and speed_kmh. With a lane
    column its rows are lanes. Where lanes stand side by side, put * for the lane's number: --column
    'count=lane*_volume'. Each estimate uses only readings up to its own time.

    \b
    Example:
      wayside density today.csv --stations stations.csv --history monday.csv --cells map.csv --plot today.png
    """
    from tqdm import tqdm

    from wayside.tables.csv_files import write_table
    from wayside_aggregator.analyses.density import batch, files
    from wayside_aggregator.analyses.density.results import TABLES, Results
    from wayside_aggregator.analyses.density.road import Road

    layout, (series, *before) = files.read(stations, [detectors, *filter(None, [history])], reading)
    listed = layout.stations
    matched = [] if journeys is None else files.read_journeys(journeys, listed, reading)
    if journeys is not None and model != "waves":
        raise WaysideError(f"the {model} model cannot use journeys; leave out --model", journeys)
    road = Road(layout, [""], model, series.step_s, series.start)
    for earlier in before:
        if min(len(earlier.readings), len(series.readings)) > 1 and earlier.step_s != series.step_s:
            cause = f"has intervals of {earlier.step_s:g} s, and {detectors.name} of {series.step_s:g} s"
            raise WaysideError(cause, history)
        road.learn_from(list(earlier.readings.items()), earlier.start)

    steps = tqdm(batch.estimate(road, series, matched), total=len(series.readings), disable=None, delay=2, leave=False)
    # The outlook is ten times the size of the rest, and has served its turn.
    reports = [report._replace(picture=report.picture._replace(outlook=None)) for report in steps]
    rows = (
        [
            report.time,
            station.name,
            *(getattr(now, each)[index] for each in NUMBERS),
            "measured" if now.measured[index] else "estimated",
        ]
        for report in reports
        for now in [report.picture.stations]
        for index, station in enumerate(listed)
    )
    write_table(out, ["time", "station", *NUMBERS, "source"], rows)
    results = Results(road)
    for table, path in tables.items():
        if path is not None:
            columns = ["station" if (table, name) == ("forecasts", "site") else name for name in TABLES[table].columns]
            write_table(path, columns, (row for report in reports for row in results.rows(table, report)))
    if plot is not None:
        from wayside_aggregator.analyses.density.plot import draw

        draw(plot, road.cells, [each.time for each in reports], [each.picture.cells for each in reports], series.step_s)
