"""Who sets off, when, and how they drive."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayside_sim.road.scenario import Leg, Scenario
from wayside_sim.road.vehicles import Factory, Vehicle

# Between the departures of a convoy's vehicles.
CONVOY_HEADWAY_S = 2.5


class Trip(NamedTuple):
    """`wish` is the driver's speed as a share of the limit, `gap_s` the time gap kept, and `power` is in m/s²."""

    depart_s: float
    vehicle: Vehicle
    legs: tuple[Leg, ...]
    wish: float
    gap_s: float
    power: float
    top_speed_kmh: float
    rest_s: float = 0.0
    # Its place among the scenario's convoys.
    convoy: int | None = None


def trips(scenario: Scenario, random: np.random.Generator, from_s: float) -> list[Trip]:
    """Poisson departures on every route, in order of time."""
    factory, made = Factory(random), []
    seconds = np.arange(from_s, scenario.duration_s)
    for route in scenario.routes:
        rate = np.interp(seconds, *np.array(route.demand).T) / 3600
        for second in np.repeat(seconds, random.poisson(rate)):
            vehicle = factory.any(route.truck_share)
            car = vehicle.size == "car"
            made.append(
                Trip(
                    depart_s=second + random.random(),
                    vehicle=vehicle,
                    legs=route.legs,
                    wish=float(np.clip(random.normal(1.0, 0.08), 0.75, 1.25)),
                    gap_s=random.uniform(1.0, 1.5) if car else random.uniform(1.4, 1.9),
                    power=random.uniform(1.1, 1.6) if car else random.uniform(0.6, 0.9),
                    top_speed_kmh=200.0 if car else random.normal(90, 3),
                )
            )
    return sorted(made + _convoys(scenario, len(made)), key=lambda trip: trip.depart_s)


def _convoys(scenario: Scenario, last_id: int) -> list[Trip]:
    """The convoys' trips. They have random numbers of their own, so the other trips are the same without them."""
    factory, made = Factory(np.random.default_rng([scenario.seed, 0, 1])), []
    for number, convoy in enumerate(scenario.convoys):
        for place, body in enumerate(convoy.bodies):
            vehicle = factory.make(body)
            depart_s, vehicle = convoy.depart_s + place * CONVOY_HEADWAY_S, replace(vehicle, id=last_id + vehicle.id)
            made.append(
                Trip(
                    depart_s,
                    vehicle,
                    convoy.legs,
                    wish=1.0,
                    gap_s=1.4,
                    power=0.8,
                    top_speed_kmh=convoy.speed_kmh,
                    rest_s=convoy.rest_s,
                    convoy=number,
                )
            )
    return made
