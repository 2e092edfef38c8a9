"""The demo's driving alerts."""

from tabulate import tabulate

from wayside.dates import iso
from wayside_sim.demo.outcome import Outcome
from wayside_sim.firmware.tracking_radar import PoleRadar


def driving(outcome: Outcome) -> str:
    query = "SELECT time, site, pattern, level, round(speed_kmh) FROM driving_alerts ORDER BY time"
    alerts = [[iso(time)[11:19], *rest] for region in outcome.databases for time, *rest in outcome.rows(region, query)]
    every = f"{PoleRadar.WEAVER_EVERY_S / 60:g} minutes"
    note = f"From {outcome.total('count(*)', 'radar_scans'):,} radar scans. One emulated car weaves every {every}."
    return f"{tabulate(alerts, ['UTC', 'Site', 'Pattern', 'Level', 'km/h']) if alerts else 'None.'}\n{note}"
