"""Drive a scenario's trips over its roads, half a second at a time. The same seed gives the same traffic."""

import heapq
from collections import deque

import numpy as np

from wayside_sim.road import driving
from wayside_sim.road.demand import Trip, trips
from wayside_sim.road.driving import DRIVER, LANE_STRIDE_M, Floats
from wayside_sim.road.observer import Observer
from wayside_sim.road.scenario import Scenario
from wayside_sim.road.truth import Truth

STEP_S = 0.5
# Traffic starts this long before the scenario, so that the roads are full when it begins.
WARM_UP_S = 600.0
# A vehicle on a ramp may join anywhere along this much of the slow lane.
MERGE_M = 200.0
INCIDENT_GAP_FACTOR = 1.5


def simulate(scenario: Scenario) -> Truth:
    random = np.random.default_rng([scenario.seed, 0])
    return _Traffic(scenario, random, trips(scenario, random, -WARM_UP_S)).run()


class _Traffic:
    def __init__(self, scenario: Scenario, random: np.random.Generator, all_trips: list[Trip]) -> None:
        self._scenario, self._random, self._trips = scenario, random, all_trips
        self._road_numbers = {road.name: number for number, road in enumerate(scenario.roads)}
        self._limits = np.array([road.limit_kmh / 3.6 for road in scenario.roads])
        self._tracks_per_road = max(road.lanes for road in scenario.roads) + 2
        self._cars = np.zeros(0, DRIVER)
        self._legs_done = [0] * len(all_trips)
        # Trips waiting to enter, by road and kilometre.
        self._queues: dict[tuple[str, float], deque[int]] = {}
        # When each trip that rests between two legs sets off again.
        self._resting: list[tuple[float, int]] = []
        self._observer = Observer(scenario, [trip.vehicle for trip in all_trips])

    def run(self) -> Truth:
        departed = 0
        for step, time_s in enumerate(np.arange(-WARM_UP_S, self._scenario.duration_s, STEP_S).tolist()):
            while departed < len(self._trips) and self._trips[departed].depart_s <= time_s:
                self._queue(departed)
                departed += 1
            while self._resting and self._resting[0][0] <= time_s:
                _, rested = heapq.heappop(self._resting)
                self._queue(rested)
            self._enter()
            if len(self._cars):
                # Changes to the faster and the slower side take turns, so that two cars never take one gap.
                self._drive(time_s, side=(1, 0, -1, 0)[step % 4])
        truth = self._observer.truth()
        truth.convoys = [
            [trip.vehicle for trip in self._trips if trip.convoy == number]
            for number in range(len(self._scenario.convoys))
        ]
        return truth

    def _queue(self, trip: int) -> None:
        leg = self._trips[trip].legs[self._legs_done[trip]]
        self._queues.setdefault((leg.road, leg.from_km), deque()).append(trip)

    def _enter(self) -> None:
        places, entering = driving.place(self._cars), []
        for (road, from_km), waiting in self._queues.items():
            # A ramp joins the slow lane. At a road's start, any lane will do.
            lanes = [1] if from_km else (self._random.permutation(self._scenario.road(road).lanes) + 1).tolist()
            for lane in lanes if waiting else []:
                if waiting and (car := self._find_room(waiting[0], lane, places)) is not None:
                    entering.append(car)
                    waiting.popleft()
        if entering:
            cars = np.empty(len(self._cars) + len(entering), DRIVER)
            cars[: len(self._cars)], cars[len(self._cars) :] = self._cars, entering
            self._cars = cars.take(driving.place(cars).argsort())

    def _find_room(self, number: int, lane: int, places: Floats) -> tuple[float, ...] | None:
        """The trip as a row of DRIVER, if this lane has room for it at its entrance."""
        trip, cars = self._trips[number], self._cars
        leg, length_m = trip.legs[self._legs_done[number]], trip.vehicle.length_m
        road, road_number = self._scenario.road(leg.road), self._road_numbers[leg.road]
        top_lane = road.lanes if trip.vehicle.size == "car" else min(road.lanes, 2)
        track = road_number * self._tracks_per_road + lane
        origin, speed = track * LANE_STRIDE_M, min(trip.wish * road.limit_kmh, trip.top_speed_kmh) / 3.6
        start = origin + 1000 * leg.from_km
        end = start + (MERGE_M if leg.from_km else 0)
        if lane > top_lane:
            return None
        # A slot is the gap behind the car of that number.
        for slot in range(int(places.searchsorted(start)), int(places.searchsorted(end)) + 1):
            rear_ahead = places[slot] - cars["length_m"][slot] if slot < len(cars) else np.inf
            front_behind = places[slot - 1] if slot else -np.inf
            joining = min(speed, cars["speed"][slot]) if rear_ahead - start < 2 * MERGE_M else speed
            # Merging drivers accept shorter gaps than they keep.
            ahead_m = driving.STANDSTILL_GAP_M + joining * trip.gap_s * (0.55 if leg.from_km else 1.0)
            behind_m = driving.STANDSTILL_GAP_M + (0.7 * cars["speed"][slot - 1] if slot else 0)
            first, last = max(front_behind + behind_m + length_m, start), min(rear_ahead - ahead_m, end)
            if first <= last:
                car = {"position_m": (first + last) / 2 - origin, "speed": joining, "length_m": length_m}
                car |= {
                    "wish": trip.wish,
                    "top_speed": trip.top_speed_kmh / 3.6,
                    "gap_s": trip.gap_s,
                    "power": trip.power,
                }
                car |= {"exit_m": 1000 * leg.to_km, "trip": number, "road": road_number}
                car |= {"lane": lane, "track": track, "top_lane": top_lane}
                return tuple(car[name] for name in DRIVER.names or ())
        return None

    def _drive(self, time_s: float, side: int) -> None:
        cars = self._cars
        position_m, speed = cars["position_m"], cars["speed"]
        wanted, gap_s = np.minimum(cars["wish"] * self._limits[cars["road"]], cars["top_speed"]), cars["gap_s"].copy()
        for incident in self._scenario.incidents:
            if incident.start_s <= time_s < incident.end_s:
                inside = (cars["road"] == self._road_numbers[incident.road]) & (position_m > 1000 * incident.from_km)
                inside &= position_m < 1000 * incident.to_km
                wanted[inside] = incident.speed_kmh / 3.6
                gap_s[inside] *= INCIDENT_GAP_FACTOR
        gap_m, leader_speed = driving.gaps_ahead(cars)
        acceleration = driving.acceleration(speed, wanted, gap_s, cars["power"], gap_m, leader_speed)
        at_site = self._observer.watch(time_s, cars)
        if side:
            change = driving.lane_changers(cars, wanted, gap_s, acceleration, side) & ~at_site
            change &= self._random.random(len(cars)) < 0.3
            cars["lane"] += side * change
            cars["track"] += side * change
        acceleration = np.maximum(acceleration, -8.0) + self._random.normal(0, 0.15, len(cars))
        # Nobody reverses, or drives further than the gap ahead.
        cars["speed"] = np.clip(speed + STEP_S * acceleration, 0, np.maximum(gap_m - 0.5, 0) / STEP_S)
        cars["position_m"] += STEP_S * cars["speed"]
        leaving = cars["position_m"] >= cars["exit_m"]
        for trip in cars["trip"][leaving].tolist():
            self._legs_done[trip] += 1
            if self._legs_done[trip] == len(self._trips[trip].legs):
                continue
            if rest_s := self._trips[trip].rest_s:
                heapq.heappush(self._resting, (time_s + rest_s, trip))
            else:
                self._queue(trip)
        order = driving.place(cars).argsort(kind="stable")
        self._cars = cars.take(order[~leaving[order]])
