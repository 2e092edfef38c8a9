"""Read raw dumps and record files through a driver, for `decode` and `replay --protocol`."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any
from unicodedata import normalize

import click

from wayside.config.keys import Device
from wayside.config.toml_files import Origin
from wayside.errors import WaysideError
from wayside.formats.captures import MAGIC
from wayside.tables.dates import RepeatedHour
from wayside.tables.options import Command, InputFile, date_order_option, repeated_hour_option, timezone_option
from wayside.tables.text import limited_blocks, text_blocks
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.base import Garbled, Lost, Reading, Timed
from wayside_agent.drivers.lines import LineDevice
from wayside_agent.site_config import SiteConfig

CHUNK_BYTES = 64 * 1024
# Undecodable stretches named one by one; the rest are summed.
MAX_WARNINGS = 5


def file_options(command: Command) -> Command:
    """Add the options that say how to read a record file."""
    config_help = "Take the device's settings (columns, template, loops) from this SITE.toml."
    config = click.option("--config", "config_file", type=InputFile, metavar="SITE.toml", help=config_help)
    return config(timezone_option(date_order_option(repeated_hour_option(command))))


def site_for_files(protocol: str, config_file: Path | None, site: str | None = None, **overrides: Any) -> SiteConfig:
    """A site with one device of this protocol: the first in `config_file`, or one with default settings."""
    if config_file is None:
        origin, device = Origin(), {"port": "file", "protocol": protocol}
        values: dict[str, Any] = {"site": "site", "region": "replay", "broker": "mqtt://unused", "state_dir": "."}
    else:
        whole = SiteConfig.load(config_file)
        origin, values = whole.origin, dict(whole.values)
        device = next((each for each in whole.settings.devices if each["protocol"] == protocol), {})
        if not device:
            raise WaysideError(f"has no device with protocol {protocol}", config_file)
    if not issubclass(DRIVERS[protocol].settings_type, LineDevice):
        overrides.pop("date_order", None)
    values["device"] = [device | {key: value for key, value in overrides.items() if value is not None}]
    try:
        return SiteConfig(values | ({"site": site} if site else {}), origin)
    except WaysideError as error:
        if config_file is None and "is missing" in str(error):
            raise WaysideError(f"{protocol} needs --config SITE.toml, to describe the device") from None
        raise


def read_file(
    path: Path, device: Device, repeated_hour: RepeatedHour | None, warn: Callable[[str], None]
) -> Iterator[Reading]:
    """Every reading of a file. Undecodable parts are warned of and passed on; a file with nothing else is an error."""
    driver = DRIVERS[device.protocol](device)
    readings = garbled_places = garbled_bytes = 0
    complaints: list[WaysideError] = []
    for chunk in chain(_chunks(path, driver.is_text), [b""]):
        for reading in driver.feed(chunk) if chunk else driver.finish(end_of_file=True):
            if isinstance(reading, Garbled):
                if reading.ambiguous:
                    raise WaysideError(reading.reason, path, reading.line)
                garbled_places, garbled_bytes = garbled_places + 1, garbled_bytes + reading.size
                complaints += [WaysideError(reading.reason, path, reading.line)][: MAX_WARNINGS - len(complaints)]
            elif not isinstance(reading, Lost):
                readings += 1
                _settle_hour(reading, repeated_hour, path, device)
            yield reading
    if not readings:
        cause = f"{complaints[0]}; nothing in the file is" if complaints else f"{path}: holds nothing that is"
        raise WaysideError(f"{cause} {device.protocol}")
    for complaint in complaints:
        warn(str(complaint))
    if complaints:
        warn(f"{path}: skipped {garbled_bytes:,} undecodable bytes in {garbled_places:,} place(s)")


def _chunks(path: Path, is_text: bool) -> Iterator[bytes]:
    """None is empty. Text comes as UTF-8."""
    for number, block in enumerate(_plain_text(path) if is_text else limited_blocks(path)):
        if number == 0 and block.startswith(MAGIC):
            raise WaysideError("is a capture, which names its own protocols; replay it without --protocol", path)
        for at in range(0, len(block), CHUNK_BYTES):
            yield block[at : at + CHUNK_BYTES]


def _plain_text(path: Path) -> Iterator[bytes]:
    """In compatibility form, which makes the hard spaces and wide digits of a spreadsheet plain ones."""
    rest = ""
    for block in text_blocks(path):
        text = rest + block
        # Cut at a line's end where there is one, so that no letter is parted from its accent.
        cut = text.rfind("\n") + 1 or len(text)
        rest = text[cut:]
        yield normalize("NFKC", text[:cut]).encode(errors="surrogateescape")
    yield normalize("NFKC", rest).encode(errors="surrogateescape")


def _settle_hour(reading: Timed, repeated_hour: RepeatedHour | None, path: Path, device: Device) -> None:
    if reading.repeat_s and reading.stamp is not None:
        if repeated_hour is None:
            cause = f"the time happens twice in {device.timezone} as the clocks go back"
            raise WaysideError(f"{cause}; give --repeated-hour first or second", path, reading.line)
        reading.stamp += reading.repeat_s * (repeated_hour == "second")
        reading.repeat_s = 0.0
