"""Write the files that real agents and aggregators need to run against a scenario."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from wayside.config.plate_keys import write_new_key
from wayside.tables.csv_files import write_table
from wayside.whole_files import write_whole
from wayside_sim.firmware.sites import PLATE_KEY_FILE, EmulatedSite
from wayside_sim.road.truth import Crossing


def write_toml(path: Path, values: Mapping[str, Any]) -> Path:
    write_whole(path, tomlkit.dumps(values))
    return path


def prepare(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / PLATE_KEY_FILE).exists():
        write_new_key(folder / PLATE_KEY_FILE)


def write_truth(path: Path, sites: Sequence[EmulatedSite]) -> None:
    columns = ["site", "time", "lane", "vehicle", "body", "speed_kmh", "length_m", "axles", "gross_kg"]
    write_table(path, columns, (_truth_row(site, crossing) for site in sites for crossing in site.crossings))


def _truth_row(site: EmulatedSite, crossing: Crossing) -> list[Any]:
    vehicle = crossing.vehicle
    passage = [site.plan.name, crossing.time, crossing.lane, vehicle.id, vehicle.body, crossing.speed_kmh()]
    return [*passage, vehicle.length_m, len(vehicle.axle_kg), round(vehicle.axle_kg.sum())]
