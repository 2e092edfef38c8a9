"""The demo's convoy alerts, beside the convoys that the emulator sent. The summary never sees the plate key."""

from collections import Counter

from wayside_sim.demo.outcome import Outcome

# How near in time a stored passage is to the crossing that made it.
SAME_CROSSING_S = 1.0
# Alerts beyond these are only counted.
MAX_SHOWN = 3


def convoys(outcome: Outcome) -> str:
    start, sent = outcome.scenario.start, outcome.truth.convoys
    members = {vehicle.id for convoy in sent for vehicle in convoy}
    query = "SELECT time, region, id, site, vehicles FROM convoys WHERE region = ? AND merged_into IS NULL"
    alerts = sorted(row for region in outcome.databases for row in outcome.rows(region, query, region))
    lines = [f"Convoys emulated: {len(sent)}, of {len(members)} vehicles. Alerts raised: {len(alerts)}."]
    for time, region, convoy, site, pseudonyms in alerts[:MAX_SHOWN]:
        vehicles = [_vehicle(outcome, region, pseudonym) for pseudonym in pseudonyms.split()]
        lines.append(
            f"Alert {convoy} from {region}, at {site} in minute {(time - start) / 60:.0f}: {len(vehicles)} vehicles,"
            f" {len(members.intersection(vehicles))} of them really in convoy."
        )
        evidence = (
            "SELECT site, gap_s, log_ratio FROM convoy_evidence WHERE convoy = ?1 AND pair ="
            " (SELECT pair FROM convoy_pairs WHERE convoy = ?1 ORDER BY log_ratio DESC) ORDER BY time"
        )
        steps = (f"{at} {gap_s:.0f} s ({ratio:.1f})" for at, gap_s, ratio in outcome.rows(region, evidence, convoy))
        lines.append(f"  Its strongest pair's gap (and log ratio): {', '.join(steps)}")
        known = "SELECT 1 FROM convoys WHERE id = ?"
        if others := [each for each in outcome.databases if each != region and outcome.rows(each, known, convoy)]:
            lines.append(f"  Followed across the border by {', '.join(others)}, with no second alert.")
    return "\n".join(lines)


def _vehicle(outcome: Outcome, region: str, pseudonym: str) -> int | None:
    """The emulated vehicle that crossed where and when most of this pseudonym's passages did."""
    passages = outcome.rows(region, "SELECT site, lane, time FROM passages WHERE pseudonym = ?", pseudonym)
    votes = Counter(
        crossing.vehicle.id
        for site, lane, time in passages
        for crossing in outcome.truth.crossings[site]
        if crossing.lane == lane and abs(crossing.time - time) < SAME_CROSSING_S
    )
    return max(votes, key=votes.__getitem__, default=None)
