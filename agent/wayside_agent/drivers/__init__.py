"""A device's bytes go in and its readings come out, with no I/O. Start with base.py for the contract, then wim/mon.py
for a short example. A new driver is one file and one entry point.
"""

from typing import Any

from wayside.config.keys import Device
from wayside.config.toml_files import Origin, Where, suggestion
from wayside.plugins import Plugins
from wayside_agent.drivers.base import AnyDriver, Driver

# By protocol. Each is imported when it is first asked for, so that a site loads only its own.
DRIVERS = Plugins[type[AnyDriver]]("wayside.drivers", "driver", Driver)


def device_name(given: str | None, index: int) -> str:
    return given or f"device{index + 1}"


def device_settings(values: dict[str, Any], origin: Origin, where: Where = ()) -> Device:
    """Check one [[device]] table against the settings of its protocol."""
    protocol = values.get("protocol")
    if not isinstance(protocol, str):
        raise origin.error(f"the key protocol is missing; choose from {', '.join(DRIVERS)}", where)
    if protocol not in DRIVERS:
        raise origin.error(f"unknown protocol {protocol!r}{suggestion(protocol, list(DRIVERS))}", (*where, "protocol"))
    device = origin.convert(values, DRIVERS[protocol].settings_type, where)
    if device.takes_messages and not DRIVERS[protocol].takes_messages:
        raise origin.error(f"{protocol} needs a serial port; only JSON cameras use MQTT or HTTP", (*where, "port"))
    return device
