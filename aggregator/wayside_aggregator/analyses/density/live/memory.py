"""An estimator's knowledge as versioned plain data, by name, so that it survives a restart and a change of sites."""

import base64
import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from wayside.errors import refuse_newer
from wayside.formats.records import INTERVAL_S
from wayside_aggregator.analyses.density.corridors import Queue
from wayside_aggregator.analyses.density.diagram import Diagram
from wayside_aggregator.analyses.density.forecast.regression import Learned
from wayside_aggregator.analyses.density.forecast.usual import KEPT_DAYS, SLOTS_A_DAY
from wayside_aggregator.analyses.density.road import Road
from wayside_aggregator.storage.store import Store

MEMORY_VERSION = 1


def _names(road: Road) -> list[str]:
    return [f"{station.name} {station.road} {station.lanes}" for station in road.layout.stations]


def _packed(values: np.typing.NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()


def _unpacked(text: str, kind: str) -> np.typing.NDArray[Any]:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), kind)


def _load(store: Store, name: str) -> dict[str, Any] | None:
    saved: dict[str, Any] | None = store.load(name)
    if saved is not None:
        refuse_newer("density model", saved["version"], MEMORY_VERSION)
    return saved


def save_learned(store: Store, road: Road, step: int) -> None:
    """Diagrams, the readings up to `step`, the model's constants, and what the forecasts know."""
    known, names, usual = road.estimator.stations, _names(road), road.forecaster.usual
    past = np.array(known.past, dtype="<f4")
    stations = {
        name: {
            "diagram": {field.name: float(getattr(known.diagram, field.name)[index]) for field in fields(Diagram)},
            "past": _packed(past[:, index]),
        }
        for index, name in enumerate(names)
        if known.seen[index]
    }
    saved: dict[str, Any] = {"version": MEMORY_VERSION, "step": step, "step_s": road.step_s, "rows": len(past)}
    saved["forecast"] = {name: sums.tolist() for name, sums in vars(road.forecaster.learned).items()}
    # Earlier releases refuse a name that they do not know among the forecast's.
    saved["forecast_earned"] = saved["forecast"].pop("earned")
    saved["travel"] = {name: travel.learned() for name, travel in road.travel.items()}
    saved |= road.estimator.learned(names)
    store.save("density_stations", saved | {"stations": stations})
    for day in sorted(usual.changed & usual.days.keys()):
        slots = {names[index]: _packed(usual.days[day][:, index].astype("<f2")) for index in road.own}
        store.save(f"density_day_{day % (KEPT_DAYS + 1)}", {"version": MEMORY_VERSION, "day": day, "stations": slots})
    usual.changed.clear()


def load_learned(store: Store, road: Road) -> int | None:
    """Returns the last step whose readings were saved. Those of another length of interval are left behind."""
    numbers = {name: index for index, name in enumerate(_names(road))}
    for place in range(KEPT_DAYS + 1):
        if day := _load(store, f"density_day_{place}"):
            slots = road.forecaster.usual.days[day["day"]] = np.full(
                (SLOTS_A_DAY, len(road.layout.stations), 2), np.nan, np.float16
            )
            for name in day["stations"].keys() & numbers.keys():
                slots[:, numbers[name]] = _unpacked(day["stations"][name], "<f2").reshape(-1, 2)
    if (saved := _load(store, "density_stations")) is None:
        return None
    known, past = road.estimator.stations, np.full((saved["rows"], len(road.layout.stations), 3), np.nan)
    for name in saved["stations"].keys() & numbers.keys():
        own, index = saved["stations"][name], numbers[name]
        known.seen[index] = True
        past[:, index] = _unpacked(own["past"], "<f4").reshape(-1, 3)
        for field in fields(Diagram):
            # JSON holds NaN as null.
            getattr(known.diagram, field.name)[index] = np.array(own["diagram"][field.name], dtype=float)
    if "forecast" in saved:
        road.forecaster.learned = Learned(**{name: np.array(sums) for name, sums in saved["forecast"].items()})
    if "forecast_earned" in saved:
        road.forecaster.learned.earned = np.array(saved["forecast_earned"])
    for name, travel in road.travel.items():
        travel.restore_learned(saved.get("travel", {}).get(name, []))
    same_interval = saved.get("step_s", INTERVAL_S) == road.step_s
    road.estimator.restore_learned(saved if same_interval else {}, _names(road))
    if not same_interval:
        return None
    known.past.extend(past)
    return int(saved["step"])


def saved_interval(store: Store) -> float:
    """The length of the intervals that were last estimated."""
    return float((_load(store, "density_state") or {}).get("step_s", INTERVAL_S))


def save_state(store: Store, road: Road, progress: dict[str, Any]) -> None:
    """Where the estimates have reached. `progress` is the runner's own."""
    estimator = road.estimator
    saved: dict[str, Any] = {"version": MEMORY_VERSION, "step": estimator.last_step, "step_s": road.step_s, "cells": []}
    saved |= estimator.state(_names(road))
    store.save("density_state", saved | {"queues": [list(queue) for queue in road.corridors.standing], **progress})


def load_state(store: Store, road: Road) -> dict[str, Any]:
    """Returns what was saved, for the runner to take its progress from."""
    saved, estimator = _load(store, "density_state"), road.estimator
    if saved is None:
        return {}
    if saved["step"] is not None:
        estimator.last_step = int(saved["step"] * saved.get("step_s", INTERVAL_S) // road.step_s)
    road.corridors.standing = [Queue(*each) for each in saved["queues"]]
    estimator.restore_state(saved, _names(road))
    return saved
