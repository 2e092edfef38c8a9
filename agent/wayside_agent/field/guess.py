"""Tell a protocol from a sample of its bytes, by trying every driver on it."""

import re
from itertools import chain
from typing import Any, NamedTuple

from wayside.config.toml_files import Origin
from wayside.errors import WaysideError
from wayside.tables.telling import warn
from wayside_agent.drivers import DRIVERS, device_settings
from wayside_agent.drivers.base import Garbled, Reading, Timed
from wayside_agent.drivers.columns import CHECKSUMS, ColumnsDriver

# Listening starts and stops in mid-record, and a line may be a little noisy.
MIN_DECODED_SHARE = 0.6
# Almost any line fits some template or columns, so these need several lines of one shape.
MIN_LINES = 3

_PLATE = r"(?=.*\d)(?=.*[A-Z])[A-Z0-9 ]{4,10}|NO_?READ"
_PLATE_FIELDS = {
    "EPOCH": r"\d{10}(\.\d+)?",
    "DATE": r"\d{4}-\d\d-\d\d",
    "TIME": r"\d\d[-:]\d\d[-:]\d\d(\.\d+)?",
    "LP": _PLATE,
    "PLATE": f"({_PLATE})(-[A-Z]{{1,3}})?",
    "STATE_ALPHA_3": r"[A-Z]{0,3}",
    "LANE": r"\d",
    "CONF": r"\d{0,3}(\.\d+)?",
    "TRANSIT_ID": r"\d+",
}
# Intervals end on whole tens of seconds. A short line with no number that could be a weight is not a scale's.
_ROUND_TIME, _KILOGRAMS = r"\d\d:\d\d:\d0(?!\.\d*[1-9])", r"\d{4,6}(\.\d+)?"
MAX_UNWEIGHED_FIELDS = 6
_POSE = "Add where it stands and looks (x_m, y_m, heading_deg), and lines to count at: see docs/devices.md."
_TODO = {
    "ars408": _POSE,
    "ti-mmwave": f"Confirm the firmware, and add command_port and cfg_file. {_POSE}",
    "ops243": "Add angle_deg, the angle between its beam and the road.",
}


class Guess(NamedTuple):
    """`settings` is a [[device]] table without its port. `todo` is what only its manual can tell."""

    settings: dict[str, Any]
    readings: list[Reading]
    todo: str = ""


def decode(settings: dict[str, Any], data: bytes) -> tuple[list[Reading], float]:
    """The records in the data, and the share of its bytes that they explain."""
    driver = DRIVERS[settings["protocol"]](device_settings({"port": "probe", **settings}, Origin()))
    readings = driver.feed(data)
    garbled = [each.size for each in readings if isinstance(each, Garbled)]
    records: list[Reading] = [each for each in readings if isinstance(each, Timed)]
    # The first and last records may be cut, which is no fault of the protocol's.
    unexplained = sum(garbled[1:] if readings and isinstance(readings[0], Garbled) and garbled[0] < 2048 else garbled)
    return records, 1 - unexplained / max(len(data), 1)


def guess(data: bytes) -> Guess | None:
    """Polled protocols are left out: their devices say nothing unasked, and Canoga's check lets noise through."""
    fitting = []
    for protocol, driver in DRIVERS.working(lambda _, error: warn(str(error))).items():
        if not driver.polled and protocol != "plate-text" and not issubclass(driver, ColumnsDriver):
            for settings in ({"protocol": protocol} | variant for variant in driver.variants):
                records, share = decode(settings, data)
                if records and share >= MIN_DECODED_SHARE:
                    fitting.append((share, len(records), settings, records))
    if fitting:
        _, _, settings, records = max(fitting, key=lambda each: each[:2])
        return Guess(settings, records, _TODO.get(settings["protocol"], ""))
    lines = [line.decode("latin-1") for line in re.split(rb"[\r\n]+", data)[1:-1]]
    text = [line for line in lines if line.isascii() and line.replace("\t", "").isprintable()]
    if len(text) < max(MIN_LINES, 0.8 * len(lines)):
        return None
    try:
        return _plate_text(text, data) or _delimited(text)
    except WaysideError:
        return None


def _most(pattern: str, values: list[str]) -> bool:
    return sum(re.fullmatch(pattern, value) is not None for value in values) >= 0.8 * len(values)


def _plate_text(lines: list[str], data: bytes) -> Guess | None:
    delimiter = max(";,|\t", key=lines[0].count)
    rows = [line.split(delimiter) for line in lines]
    if any(len(row) != len(rows[0]) for row in rows):
        return None
    tags = [
        next((tag for tag, form in _PLATE_FIELDS.items() if _most(form, list(column))), None)
        for column in zip(*rows, strict=True)
    ]
    if None in tags or not {"LP", "PLATE"} & set(tags):
        return None
    settings = {"protocol": "plate-text", "template": delimiter.join(f"%{tag}%" for tag in tags) + "%CR%%LF%"}
    return Guess(settings, decode(settings, data)[0], "Compare the template with the camera's own.")


def _delimited(lines: list[str]) -> Guess | None:
    settings: dict[str, Any] = {"protocol": "wim-delimited"}
    delimiter = max(",;|\t", key=lines[0].count)
    if delimiter != ",":
        settings["delimiter"] = delimiter
    prefix = lines[0].partition(delimiter)[0] + delimiter
    if re.search(r"[A-Za-z$]", prefix) and all(line.startswith(prefix) for line in lines):
        settings["prefix"], lines = prefix, [line.removeprefix(prefix) for line in lines]
    if _most(r".*\*[0-9A-Fa-f]{2,4}", lines):
        parts = [line.rpartition("*") for line in lines]
        for name, check in CHECKSUMS.items():
            if sum(f"{check(body.encode()):0{len(given)}X}" == given.upper() for body, _, given in parts) >= 0.8 * len(
                parts
            ):
                settings["checksum"], lines = name, [body for body, _, _ in parts]
    rows = [[field.strip() for field in line.split(delimiter)] for line in lines]
    if min(map(len, rows)) < 4 or not _most(r"[\d.:/ TZ+-]*", [field for row in rows for field in row]):
        return None
    example = 'columns = ["time", "lane", "gross"]'
    if all(re.search(_ROUND_TIME, line) for line in lines):
        settings["protocol"], example = "intervals-delimited", 'columns = ["time", "lane", "count"] and period_s = 60'
    elif max(map(len, rows)) <= MAX_UNWEIGHED_FIELDS and not any(
        re.fullmatch(_KILOGRAMS, each) for each in chain(*rows)
    ):
        settings["protocol"], example = "vehicles-delimited", 'columns = ["time", "lane", "speed"]'
    todo = f"From its manual, add for instance: {example}. A line reads {lines[-1]}"
    return Guess(settings, [], todo)
