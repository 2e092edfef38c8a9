"""The demo's summary: what the aggregators stored, beside what the emulator knows really happened.

A section is a function from the outcome to text. A new one is one line in `SECTIONS`.
"""

from collections.abc import Callable

from tabulate import tabulate

from wayside_sim.demo.convoys import convoys
from wayside_sim.demo.density import density
from wayside_sim.demo.driving import driving
from wayside_sim.demo.outcome import Outcome
from wayside_sim.demo.platoons import platoons
from wayside_sim.demo.trucks import trucks

_BARS = "▁▂▃▄▅▆▇█"
_COLUMNS = 30


def sites(outcome: Outcome) -> str:
    scenario, table = outcome.scenario, []
    for site in scenario.sites:
        counts = (
            "SELECT count(*), count(gross_kg), count(pseudonym) FROM passages"
            " WHERE site = ? AND flags NOT LIKE '%plate_only%'"
        )
        by_time = (
            "SELECT cast((time - ?) / ? AS int), sum(count) / sum(count / speed_kmh) FROM intervals"
            " WHERE site = ? AND speed_kmh > 0 GROUP BY 1"
        )
        speeds = dict(outcome.rows(site.region, by_time, scenario.start + 1, scenario.duration_s / _COLUMNS, site.name))
        bars = "".join(_BARS[min(int(speeds[n] / 14), 7)] if n in speeds else "·" for n in range(_COLUMNS))
        passed = len(outcome.truth.crossings[site.name])
        table.append(
            [
                site.name,
                site.region,
                f"{site.road} {site.position_km}",
                passed,
                *outcome.rows(site.region, counts, site.name)[0],
                bars,
            ]
        )
    headers = ["Site", "Region", "Road, km", "Passed", "Stored", "Weighed", "Plates", "Speed over time (· no data)"]
    notes = [
        f"Emulated fault: {fault.kind} at {fault.site}{f', {fault.device}' if fault.device else ''}"
        + (f", from minute {fault.start_s / 60:.0f}" if fault.start_s else "")
        + (f" to {fault.end_s / 60:.0f}." if fault.end_s < scenario.duration_s else ".")
        for fault in scenario.faults
    ]
    return "\n".join([tabulate(table, headers, intfmt=","), *notes])


def delivery(outcome: Outcome) -> str:
    passages, intervals, shared = (
        outcome.total("count(*)", each) for each in ("passages", "intervals", "boundary_passages")
    )
    lost, garbled = outcome.total("sum(records)", "losses"), outcome.total("sum(garbled_bytes)", "device_reports")
    return (
        f"{passages:,} passages and {intervals:,} lane intervals stored; {shared:,} shared across the border.\n"
        f"{lost:,} records lost from spools; {garbled:,} undecodable bytes counted and skipped."
    )


SECTIONS: dict[str, Callable[[Outcome], str]] = {
    "Sites": sites,
    "Delivery": delivery,
    "Density and queues": density,
    "Trucks": trucks,
    "Platoons": platoons,
    "Convoys": convoys,
    "Driving alerts": driving,
}


def summarise(outcome: Outcome) -> str:
    return "\n\n".join(f"== {title}\n{section(outcome)}" for title, section in SECTIONS.items())
