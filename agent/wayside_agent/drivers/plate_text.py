"""`plate-text`: one line per camera image, laid out by the template that the camera was given.

Both of Nedap's spellings are read: `%PLATE%0x0D%0x0A` (ANPR) and `%LP%;%CONF%%CR%%LF%` (ANPR Lumo). `%LANE%` and
`%EPOCH%` are our own, for other cameras. The line has no checksum. Never tried on hardware.
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime

from wayside.config.keys import Positive
from wayside_agent.drivers.base import PlateRead, Reading
from wayside_agent.drivers.camera import CameraDevice, CameraDriver
from wayside_agent.drivers.lines import BadLine, LineFramer

_PLATE = r"(?P<plate>[\w ?*.-]{0,20}?)"
_TAGS = {
    "PLATE_STRING": _PLATE,
    "PLATE_COUNTRY": r"[A-Za-z?]{0,3}",
    "PLATE": _PLATE + r"(?:-[A-Z]{1,3})?",
    "LP_WS": _PLATE,
    "LP_HASH": r"(?P<plate>[0-9A-Fa-f]{64})",
    "LP": _PLATE,
    "STATE_ALPHA_3": r"[A-Za-z?]{0,3}",
    "STATE": r"[\w ?-]{0,40}?",
    "OCRSCORE": r"(?P<confidence>[\d.]{0,8})",
    "CONF": r"(?P<confidence>[\d.]{0,8})",
    "DIRECTION": r"[\d.-]{0,8}",
    "NREAD": r"\d{0,9}",
    "TRANSIT_ID": r"(?P<transit>\d{1,20})",
    "DATE": r"(?P<date>\d{4}-\d\d-\d\d)",
    "TIME": r"(?P<time>\d\d[-:]\d\d[-:]\d\d(?:\.\d{1,6})?)",
    "LANE": r"(?P<lane>\d{1,2})",
    "EPOCH": r"(?P<epoch>\d{1,11}(?:\.\d{1,9})?)",
}
_CHARACTERS = {"COMMA": ",", "CR": "\r", "LF": "\n"}
_TAG = "|".join([*_TAGS, *_CHARACTERS, "0x[0-9A-Fa-f]{2}"])


def compile_template(template: str) -> tuple[re.Pattern[str], bytes]:
    """The pattern of a line, and the byte that ends it, which is empty for an ordinary line end."""
    texts, fields = _split_template(template)
    if not any(field.startswith("(?P<plate>") for field in fields):
        raise ValueError("template has no plate tag, such as %PLATE% or %LP%")
    *between, ending = texts
    terminator = ""
    # The last character ends a line only if no other part of a line can hold it.
    if ending and not ending.endswith(("\r", "\n")) and ending[-1] not in "".join(between) + "-.":
        ending, terminator = ending[:-1], ending[-1]
    pattern = "".join(re.escape(text) + field for text, field in zip(between, fields, strict=True))
    return re.compile(pattern + re.escape(ending.rstrip("\r\n"))), terminator.encode()


def _split_template(template: str) -> tuple[list[str], list[str]]:
    """The fixed texts before, between and after a template's fields, and each field's pattern."""
    # Splitting leaves texts at the even places and tags at the odd ones. In the right spelling no % is left over.
    spellings = (re.split(f"%({_TAG}){closing}", template) for closing in ("%", ""))
    parts = next((parts for parts in spellings if "%" not in "".join(parts[::2])), None)
    if parts is None:
        raise ValueError(f"template has an unknown tag; choose from {', '.join([*_TAGS, *_CHARACTERS])}")
    texts, fields, named = parts[:1], [], set[str]()
    for place in range(1, len(parts), 2):
        tag, text_after = parts[place : place + 2]
        if tag not in _TAGS:
            texts[-1] += (_CHARACTERS.get(tag) or chr(int(tag, 16))) + text_after
            continue
        field = _TAGS[tag]
        if group := re.match(r"\(\?P<(?P<name>\w+)>", field):
            name = group["name"]
            field = field.replace(f"<{name}>", f"<{name}_{place}>") if name in named else field
            named.add(name)
        fields.append(field)
        texts.append(text_after)
    return texts, fields


class PlateTextDevice(CameraDevice, kw_only=True):
    template: str = "%PLATE%0x0D%0x0A"
    confidence_scale: Positive = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        compile_template(self.template)


class PlateText(CameraDriver[PlateTextDevice]):
    settings_type = PlateTextDevice

    def __init__(self, settings: PlateTextDevice) -> None:
        self._pattern, terminator = compile_template(settings.template)
        super().__init__(settings, LineFramer(terminator))

    def parse(self, line: str) -> list[Reading]:
        field = self._match(line).groupdict().get
        read = PlateRead(text=self.text(field("plate") or ""), transit=field("transit") or None)
        if lane := field("lane"):
            read.lane = int(lane)
        if confidence := field("confidence"):
            read.confidence = min(float(confidence) / self.settings.confidence_scale, 1.0)
        if epoch := field("epoch"):
            self.stamped(read, datetime.fromtimestamp(float(epoch), UTC), fine="." in epoch)
        elif (date := field("date")) and (time := field("time")):
            moment = datetime.fromisoformat(f"{date}T{time.replace('-', ':')}")
            self.stamped(read, moment, fine="." in time)
        return [read]

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        found = self._match(line)
        # A template may give the plate more than once, spelled in several ways or hashed.
        for name in sorted(
            (name for name in found.groupdict() if name.startswith("plate")), key=found.start, reverse=True
        ):
            text = replace(found["plate"])
            text = text.encode().hex().ljust(64, "0")[:64] if len(found[name]) == 64 else text
            line = line[: found.start(name)] + text + line[found.end(name) :]
        return line

    def _match(self, line: str) -> re.Match[str]:
        if (found := self._pattern.fullmatch(line)) is None:
            raise BadLine("the line does not fit the template")
        return found
