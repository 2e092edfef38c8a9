"""The result tables. docs/methods/trucks.md describes each column."""

from wayside_aggregator.storage.schema import TableSpec

STEP_S = 300

_LINK = {"time": float, "up_site": str, "down_site": str}
_BY_LINK = ["time", "up_site", "down_site"]
_BY_PLACE = ["down_site", "time"]

TABLES = {
    "truck_matches": TableSpec(
        _LINK
        | {"up_id": int, "down_id": int, "up_time": float, "travel_time_s": float, "probability": float}
        | {"body_type": str, "plates_agree": int, "up_kg": float, "down_kg": float}
        # The trip so far, and its last weighing before `down_site`.
        | {
            "trip": int,
            "started": float,
            "sites": str,
            "trip_probability": float,
            "weighed_at": str,
            "weighed_kg": float,
        },
        ["down_id"],
        [["up_id"], _BY_PLACE, ["trip"]],
    ),
    "truck_trips": TableSpec(
        {
            "time": float,
            "started": float,
            "trip": int,
            "last_id": int,
            "sites": str,
            "body_type": str,
            "probability": float,
        },
        ["last_id"],
    ),
    "truck_flows": TableSpec(
        {"time": float, "sites": str, "body_type": str, "trucks": int}, ["time", "sites", "body_type"]
    ),
    "truck_travel_times": TableSpec(_LINK | {"trucks": int, "travel_time_s": float}, _BY_LINK, [_BY_PLACE]),
    "truck_accuracy": TableSpec(_LINK | {"common": int, "checked": int, "correct": int}, _BY_LINK, [_BY_PLACE]),
    "scale_pairs": TableSpec(_LINK | {"offset_pct": float, "sd_pct": float, "trucks": int}, _BY_LINK, [_BY_PLACE]),
    "scale_offsets": TableSpec(
        {"time": float, "site": str, "offset_pct": float, "sd_pct": float, "trucks": int, "drifting": int},
        ["time", "site"],
    ),
    # Neighbours' matches of trucks at shared sites. `time` is that of the upstream passage.
    "truck_claims": TableSpec(_LINK | {"probability": float}, _BY_LINK, internal=True),
}
