"""A site's configuration, checked in full: its own keys, each device's by protocol, and the plate key."""

from pathlib import Path
from typing import Any

from wayside.config.keys import Config, Device, SiteSettings
from wayside.config.plate_keys import read_key
from wayside.config.toml_files import Origin, read_toml
from wayside_agent.drivers import DRIVERS, device_name, device_settings
from wayside_agent.drivers.base import Sensor
from wayside_agent.stages.base import STAGES

# What a tracking radar sends from a metered site that does not say: the fewest scans that tracking needs.
LEAST_SCAN_HZ = 2.0


def _share_a_bus(one: Device, other: Device) -> bool:
    if one.protocol == other.protocol and None not in (chosen := {one.chosen_sensor(), other.chosen_sensor()}):
        return len(chosen) == 2 and one.connection() == other.connection()
    polled = DRIVERS[one.protocol].polled and DRIVERS[other.protocol].polled
    first_requests = {next(DRIVERS[each.protocol](each).requests(), None) for each in (one, other)}
    return polled and (one.baud, one.framing) == (other.baud, other.framing) and len(first_requests) == 2


class SiteConfig(Config[SiteSettings]):
    def __init__(self, values: dict[str, Any], origin: Origin) -> None:
        super().__init__(SiteSettings, values, origin, STAGES)
        if not self.settings.devices:
            raise origin.error(
                "there is no [[device]] yet; add one with wayside agent probe and wayside agent init", ()
            )
        self.devices = [device_settings(each, origin, ("device", n)) for n, each in enumerate(self.settings.devices)]
        for index, device in enumerate(self.devices):
            device.name = device_name(device.name, index)
            sparing = self.settings.metered and "scan_hz" not in self.settings.devices[index]
            if sparing and DRIVERS[device.protocol].sensor == Sensor.PLOTS and hasattr(device, "scan_hz"):
                device.scan_hz = LEAST_SCAN_HZ
            for other in self.devices[:index]:
                if device.name == other.name:
                    raise origin.error(f"two devices are named {device.name}", ("device", index, "name"))
                if device.port == other.port and not _share_a_bus(device, other):
                    cause = "two devices have this port; that needs one baud rate, and different addresses or cameras"
                    if device.takes_messages:
                        cause = "two devices have this port; each needs its own camera, and the same keys for the port"
                    raise origin.error(cause, ("device", index, "port"))

    @classmethod
    def load(cls, path: Path) -> "SiteConfig":
        return cls(*read_toml(path))

    @property
    def cameras(self) -> list[int]:
        return [index for index, each in enumerate(self.devices) if DRIVERS[each.protocol].sensor == Sensor.CAMERA]

    def plate_key(self) -> bytes | None:
        if not self.cameras:
            return None
        if self.settings.plate_key_file is None:
            cause = (
                "a plate device needs plate_key_file, the same key at every site; make one with wayside agent new-key"
            )
            raise self.origin.error(cause, ("device", self.cameras[0]))
        return read_key(self.settings.plate_key_file)

    def port(self, index: int) -> str:
        """A pyserial URL as it stands, or a path, which is relative to the file."""
        port = self.devices[index].port
        return port if "://" in port else str(self.origin.convert(port, Path))

    def for_capture(self) -> dict[str, Any]:
        """What a replay needs to build the same pipeline, with no credentials. The plate key is named, not included."""
        values = {key: value for key, value in self.values.items() if key not in ("tls", "capture")}
        values["broker"] = "mqtt://unused"
        if self.settings.plate_key_file is not None:
            values["plate_key_file"] = str(self.settings.plate_key_file)
        if isinstance(classify := values.get("classify"), dict) and "model" in classify:
            values["classify"] = classify | {"model": str(self.origin.convert(classify["model"], Path))}
        return values
