"""Check what was read against what traffic can do, and name the option that would settle a contradiction.

Flow, occupancy and speed imply the length of a vehicle plus the loop:

    length = occupancy * speed / flow of one lane

Real detectors give 4 to 9 m. A flow taken for a count, or a fraction for a percentage, is wrong by 12 to 180 times.
"""

import numpy as np
from numpy.typing import NDArray

from wayside.detectors.block import Rows
from wayside.formats.records import ALL_LANES, Flag

MAX_SPEED_KMH = 250
# A lane carries at most a vehicle a second; twice that is an error code such as 255.
MAX_LANE_VPH = 7200
# No lane keeps this up. Capacity is about 2,400.
SUSTAINED_LANE_VPH = 3600
# For a station whose lanes are not known.
MOST_LANES = 12
LEAST_LENGTH_M, MOST_LENGTH_M = 1.8, 40.0
# For files with no speeds. Queues only lengthen the implied vehicle, so they never make it too short.
FREE_SPEED_KMH = 130.0
# Fewer rows or vehicles than this prove nothing.
MIN_ROWS, MIN_VEHICLES = 3, 200
PER_HOUR = "--unit count=veh/h"


def contradiction(rows: Rows, lanes: NDArray[np.int64], per_hour: bool) -> str | None:
    """What is wrong with these rows as a whole, and the way out. `lanes` is 0 where not known."""
    moving = (rows["count"] > 0) & (rows["flags"] == 0)
    if moving.sum() < MIN_ROWS or rows["count"][moving].sum() < MIN_VEHICLES:
        return None
    rows, lanes = rows[moving], lanes[moving]
    period_s = float(np.median(rows["period_s"]))
    if np.mean(rows["occupancy_pct"] > 100) > 0.1:
        return "occupancy is often over 100%; give its unit, such as --unit occupancy_pct=permille"
    if np.mean(rows["speed_kmh"] > MAX_SPEED_KMH) > 0.5:
        return f"most speeds are over {MAX_SPEED_KMH} km/h; check --column speed_kmh and --speed-unit"
    flow_vph = rows["count"] * 3600 / rows["period_s"]
    as_flow = "" if per_hour else f"if they are vehicles an hour, give {PER_HOUR}; "
    if lengths := _implied_lengths_m(rows, flow_vph, lanes):
        shortest_m, longest_m = lengths
        if longest_m < LEAST_LENGTH_M or shortest_m > MOST_LENGTH_M:
            length_m = longest_m if longest_m < LEAST_LENGTH_M else shortest_m
            advice = _advice(rows, shortest_m, longest_m, 3600 / period_s, per_hour)
            return f"counts contradict occupancy and speed: they make vehicles {length_m:.2g} m long; {advice}"
    if np.mean(flow_vph > SUSTAINED_LANE_VPH * np.where(lanes, lanes, MOST_LANES)) > 0.1:
        many = f"{np.percentile(rows['count'], 95):,.0f} vehicles in {period_s:g} s"
        return f"counts such as {many} are more than the lanes can carry; {as_flow}or check lanes and --interval"
    steps = 3600 / period_s
    if not per_hour and steps >= 4 and len(np.unique(rows["count"])) >= 10 and not (rows["count"] % steps).any():
        return f"every count is a multiple of {steps:g}; {as_flow}".removesuffix("; ")
    return None


def _implied_lengths_m(
    rows: Rows, flow_vph: NDArray[np.float64], lanes: NDArray[np.int64]
) -> tuple[float, float] | None:
    """The least and the most that the median can be, given what is not known of lanes and speeds."""
    occupied = rows["occupancy_pct"] > 0
    timed = occupied & (rows["speed_kmh"] > 0)
    used = timed if timed.sum() >= MIN_ROWS else occupied
    if used.sum() < MIN_ROWS:
        return None
    speed_kmh = rows["speed_kmh"][used] if used is timed else FREE_SPEED_KMH
    length_m = rows["occupancy_pct"][used] / 100 * speed_kmh * 1000 / flow_vph[used]
    shortest_m = float(np.median(length_m * np.maximum(lanes[used], 1))) if used is timed else 0.0
    return shortest_m, float(np.median(length_m * np.where(lanes[used], lanes[used], MOST_LANES / 2)))


def _advice(rows: Rows, shortest_m: float, longest_m: float, steps: float, per_hour: bool) -> str:
    """The options that would give vehicles a usual length."""
    may_be_fraction = not (rows["occupancy_pct"] > 1).any()
    flow = {"--unit count=veh": 1 / steps} if per_hour else {PER_HOUR: steps}
    occupancy = {"--occupancy-unit fraction": 100.0} if may_be_fraction else {"--occupancy-unit pct": 0.01}
    both = {f"{a} {b}": x * y for a, x in flow.items() for b, y in occupancy.items()}
    factors = {**occupancy, **flow, **both} if may_be_fraction else {**flow, **occupancy, **both}
    fitting = [option for option, factor in factors.items() if longest_m * factor > 3 and shortest_m * factor < 15]
    return f"give {' or '.join(fitting[:2])}" if fitting else "check the units, lanes and --interval"


def looks_like_mph(rows: Rows) -> bool:
    """True if a busy road's faster traffic does 55 to 80, which a motorway does in mph and seldom in km/h."""
    speeds = rows["speed_kmh"][rows["speed_kmh"] > 0]
    return len(speeds) >= 100 and bool(55 <= np.percentile(speeds, 85) <= 80)


def clear_impossible(rows: Rows, lanes: NDArray[np.int64]) -> dict[str, NDArray[np.bool_]]:
    """Take error codes and the agency's guesses out of the rows, and return where each channel was impossible."""
    # A list may give a station too few lanes, and that is no reason to lose its counts.
    room = np.where(rows["lane"] == ALL_LANES, np.maximum(np.where(lanes, lanes, MOST_LANES), 4), lanes)
    most_vehicles = MAX_LANE_VPH * room * rows["period_s"] / 3600
    limits = {"count": most_vehicles, "occupancy_pct": 100, "speed_kmh": MAX_SPEED_KMH}
    disowned = rows["flags"] != 0
    # Detectors write 0 or -1 as the speed of a lane that nothing passed.
    rows["speed_kmh"][(rows["speed_kmh"] == 0) | (rows["speed_kmh"] == -1)] = np.nan
    impossible = {}
    for channel, most in limits.items():
        rows[channel][disowned] = np.nan
        impossible[channel] = (rows[channel] < 0) | (rows[channel] > most)
        rows[channel][impossible[channel]] = np.nan
    rows["flags"][impossible["count"] | impossible["occupancy_pct"]] = Flag.DEVICE_ERROR
    return impossible
