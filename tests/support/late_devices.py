"""An emulated lane in which one device is late, and how many of its plates or weights reach their own vehicle."""

import re
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from support.offline import KEY, START, of_kind, run_pipeline, steady_site
from wayside import Flag
from wayside.config.toml_files import Origin
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.pseudonyms import fold, pseudonym
from wayside_sim.road.planned_faults import Fault

LEARNING_VEHICLES = 20


class Score(NamedTuple):
    """Shares of the plates that were read rightly."""

    right: float
    wrong: float


def late_site(
    lag_s, devices=("scale", "plate-recognizer"), late=-1, stamps="fine", clock_s=0, vehicles=300, flow_vph=1200, seed=1
):
    """The site, its configuration with no `delay_s` for the `late` device, and its events.

    Each of that device's messages is late by a time drawn from the range `lag_s`, or that `lag_s(seconds)` gives.
    """
    late, random = late % len(devices), np.random.default_rng(seed)
    faults = [Fault("clock-jump", amount=clock_s, device=devices[late])]
    site = steady_site(devices, vehicles * 3600 / flow_vph, 1, faults, flow_vph=flow_vph, seed=seed)
    values, events = site.config(), []
    del values["device"][late]["delay_s"]
    if stamps == "none":
        del values["device"][late]["time_field"]
    for event in site.events():
        if event.device == late:
            data = re.sub(rb"\.\d+Z", b"Z", event.data) if stamps == "whole" else event.data
            lag = random.uniform(*(lag_s(event.time - START) if callable(lag_s) else lag_s))
            event = replace(event, time=event.time + lag, data=data)
        events.append(event)
    return site, values, sorted(events, key=lambda event: event.time)


def run_late(site, values, events):
    return run_pipeline(SiteConfig(values, Origin()), events, end=site.end)


def score(site, records, skip=LEARNING_VEHICLES):
    """A passage is of the vehicle whose stamp at the loop, or else at the scale, it has."""
    owners = {pseudonym(KEY, fold(each.vehicle.plate)): number for number, each in enumerate(site.crossings)}
    weighed_at = np.array([each.time_at(10 + each.vehicle.axles_m[0]) for each in site.crossings])
    on_loop_at = np.array([each.time for each in site.crossings])
    read, right, wrong = set(), set(), 0
    for passage in of_kind(records):
        if (owner := owners.get(passage.pseudonym, -1)) >= skip:
            read.add(owner)
            if passage.gross_kg and Flag.PLATE_ONLY not in passage.flags:
                is_own = (
                    np.abs((on_loop_at if passage.signature else weighed_at) - passage.device_time).argmin() == owner
                )
                right, wrong = right | {owner} if is_own else right, wrong + (not is_own)
    return Score(len(right) / len(read), wrong / len(read))
