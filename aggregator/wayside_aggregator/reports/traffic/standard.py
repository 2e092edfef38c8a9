"""Wayside's own reports. pyproject.toml registers each under its name."""

from wayside_aggregator.reports.traffic import aadt, bottlenecks, delay, forecasts, quality, speed, volume, weights
from wayside_aggregator.reports.traffic.choice import By, Split
from wayside_aggregator.reports.traffic.kinds import Chart, ReportKind, ReportOption

_WHOLE_FIRST: tuple[By, ...] = ("all", "hour", "day", "month", "year")
_DAY_FIRST: tuple[By, ...] = ("day", "hour", "month", "year", "all")
_PLACES: tuple[Split, ...] = ("direction", "lane")
_EVERY_SPLIT: tuple[Split, ...] = (*_PLACES, "class")
_LIMITS = (
    ReportOption("gross_limit_kg", "Gross limit, kg", "A vehicle over this weight is overweight."),
    ReportOption("axle_limit_kg", "Axle limit, kg", "So is one with any axle over this load."),
    ReportOption("tandem_limit_kg", "Tandem limit, kg", "So is one with a group of two axles over this load."),
    ReportOption("tridem_limit_kg", "Tridem limit, kg", "So is one with a group of three axles over this load."),
)
_STRETCH = (
    ReportOption(
        "free_flow_kmh", "Free flow, km/h", "Slower than this is delay.  [default: each site's 85th percentile]"
    ),
    ReportOption("from_km", "From km", "Only the sites from here on.", signed=True),
    ReportOption("to_km", "To km", "Only the sites up to here.", signed=True),
)
_COVERAGE, _DELAY = Chart("coverage", "share of the time watched"), Chart("delay_veh_h", "vehicle-hours of delay")

VOLUME = ReportKind(
    make=volume.volume,
    about="Vehicles counted, and the share of the time watched.",
    periods=(*_DAY_FIRST, "5min"),
    splits=_EVERY_SPLIT,
    charts=(Chart("vehicles", "vehicles"), _COVERAGE),
    example="--by hour --split direction --plot volume.png",
    rank=1,
)
PEAKS = ReportKind(
    make=volume.peaks,
    about="Each morning's and afternoon's busiest hour.",
    title="Peak hours",
    splits=_PLACES,
    charts=(Chart("vehicles", "vehicles in the peak hour"),),
    rank=2,
)
AADT = ReportKind(
    make=aadt.aadt,
    about="Annual average daily traffic, for each year that is whole enough.",
    title="AADT",
    splits=_PLACES,
    charts=(Chart("aadt", "vehicles a day"), _COVERAGE),
    rank=3,
)
SPEED = ReportKind(
    make=speed.speed,
    about="Mean and 85th percentile speed, and the share over a limit.",
    periods=_WHOLE_FIRST,
    splits=_EVERY_SPLIT,
    options=(ReportOption("limit_kmh", "Speed limit, km/h", "Also give the share of vehicles over this speed."),),
    charts=(
        Chart("p85_kmh", "85th percentile", "speed"),
        Chart("mean_kmh", "mean", "speed"),
        Chart("over_limit", "share over the limit"),
    ),
    example="--limit-kmh 80 --split lane",
    rank=4,
)
SPEED_BINS = ReportKind(
    make=speed.speed_bins,
    about="Vehicles in each band of 5 km/h.",
    title="Speed histogram",
    periods=_WHOLE_FIRST,
    splits=_EVERY_SPLIT,
    picture="speed-bins",
    rank=5,
)
WEIGHTS = ReportKind(
    make=weights.weights,
    about="Overweight vehicles and equivalent single axle loads, by class.",
    periods=_WHOLE_FIRST,
    splits=_EVERY_SPLIT,
    options=_LIMITS,
    charts=(
        Chart("overweight", "overweight vehicles"),
        Chart("esal", "equivalent single axles"),
        Chart("vehicles", "vehicles"),
    ),
    example="--gross-limit-kg 38000 --axle-limit-kg 10000",
    rank=6,
)
SPECTRA = ReportKind(
    make=weights.spectra,
    about="Gross and axle-group load spectra.",
    title="Load spectra",
    periods=_WHOLE_FIRST,
    splits=_EVERY_SPLIT,
    picture="spectra",
    example="--split class",
    rank=7,
)
SCALE = ReportKind(
    make=weights.scale,
    about="The steer-axle and tandem-spacing trends by which a scale is judged.",
    title="Scale check",
    periods=_DAY_FIRST,
    charts=(
        Chart("steer_kg", "steer axle", "weight", from_zero=False),
        Chart("tandem_spacing_m", "drive tandem spacing, m", from_zero=False),
    ),
    rank=8,
)
DELAY = ReportKind(
    make=delay.delay,
    about="Each road's vehicle-hours of delay.",
    periods=_DAY_FIRST,
    options=_STRETCH,
    charts=(_DELAY, _COVERAGE),
    of_roads=True,
    rank=9,
)
RELIABILITY = ReportKind(
    make=delay.reliability,
    about="Each road's travel time and its reliability, by time of day.",
    options=_STRETCH,
    picture="reliability",
    of_roads=True,
    example="--road a1-east --from 2026-03-01 --to 2026-04-01",
    rank=10,
)
BOTTLENECKS = ReportKind(
    make=bottlenecks.bottlenecks,
    about="Recurring bottlenecks, ranked by delay.",
    options=_STRETCH,
    charts=(_DELAY, Chart("days_active", "days active")),
    of_roads=True,
    rank=11,
)
QUALITY = ReportKind(
    make=quality.quality,
    about="What was received, flagged and lost, for each detector.",
    title="Data quality",
    periods=_DAY_FIRST,
    charts=(_COVERAGE, Chart("flagged_intervals", "flagged intervals"), Chart("lost_intervals", "lost intervals")),
    rank=12,
)
FORECASTS = ReportKind(
    make=forecasts.forecasts,
    about="How far off each road's travel times and forecasts were.",
    title="Forecast record",
    charts=(Chart("error_over_as_now", "error, over that of no change"),),
    of_roads=True,
    example="--road a1-east --from 2026-03-01",
    rank=13,
)
