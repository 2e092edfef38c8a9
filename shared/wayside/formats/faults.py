"""Every fault that a site can report, and what to do about it. docs/health.md gives the triggers."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple


class FaultKind(NamedTuple):
    part: Literal["sensor", "link", "clock"]
    meaning: str
    advice: str


FAULTS = {
    "no_hits": FaultKind(
        "sensor", "The lane counts no vehicles", "If the lane is open, check the loop's lead-in and its card"
    ),
    "chatter": FaultKind(
        "sensor",
        "The lane counts more vehicles than fit",
        "Lower the sensitivity; look for crosstalk or a loose splice",
    ),
    "locked_on": FaultKind(
        "sensor", "The loop is always occupied", "Retune the card; look for a shorted or broken loop"
    ),
    "no_change": FaultKind("sensor", "Occupancy never changes", "Restart the detector card, or replace it"),
    "occupancy_spikes": FaultKind(
        "sensor", "Occupancy leaps up and down", "Look for a loose splice, or water in the lead-in"
    ),
    "weight_drift": FaultKind(
        "sensor", "Steer axles weigh more or less than they did", "Recalibrate the scale, then reset this fault"
    ),
    "low_read_rate": FaultKind(
        "sensor", "The camera reads fewer plates than it did", "Clean the lens; check aim, focus and light"
    ),
    "few_joined": FaultKind(
        "sensor",
        "Few of the device's vehicles can be matched with the lane's other sensor",
        "Check its lane and direction; have it send its own time, with fractions of a second",
    ),
    "link_down": FaultKind(
        "link", "The port is lost or the device does not answer", "Check the cable, the adapter and the device's power"
    ),
    "link_noise": FaultKind(
        "link", "Much of what arrives cannot be decoded", "Check the baud rate and protocol with wayside agent probe"
    ),
    "not_counting": FaultKind(
        "link",
        "What the device sends is refused, cannot be read, or says that it sees nothing",
        "Check its secret, its protocol and its picture; wayside agent status gives the reason",
    ),
    "feed_stopped": FaultKind(
        "link",
        "The feed brings no new measurement",
        "Check the program that fetches the agency's files into its folder",
    ),
    "several_sensors": FaultKind(
        "link",
        "Several sensors share the port, and which has which lanes may change at a restart",
        "Give each its own [[device]], with its address or camera",
    ),
    "implausible": FaultKind(
        "sensor",
        "Many of the lane's records are impossible, and left out of estimates",
        "Check its units and its sensors",
    ),
    "clock_reset": FaultKind(
        "clock", "The device's clock was reset, so its records' times are guessed", "Set its clock; replace its battery"
    ),
    "gps_wrong_date": FaultKind(
        "clock", "The GPS receiver reports an impossible date, and is ignored", "Update its firmware, or replace it"
    ),
    "clock_unset": FaultKind("clock", "The clock was never set", "Give the controller NTP, or a GPS receiver"),
    "clock_jumps": FaultKind("clock", "The clock keeps jumping", "See that only one program sets the time"),
    "clock_disagrees": FaultKind(
        "clock", "The clock and the GPS receiver disagree", "Check the NTP server and the receiver's firmware"
    ),
}


def place_of(fault: Mapping[str, Any]) -> str:
    """Where a fault in a status, or a row of fault_changes, is."""
    if fault.get("lane") is not None:
        return f"lane {fault['lane']}" + (f" of direction {fault['direction']}" if fault.get("direction") != 1 else "")
    return str(fault.get("device") or "the site")
