"""Give each of a site's ports the reader that its kind needs."""

from wayside.clock import Clock
from wayside.config.keys import Device
from wayside_agent.ports.reader import PortReader
from wayside_agent.ports.trial import Deliver
from wayside_agent.site_config import SiteConfig


def port_readers(config: SiteConfig, deliver: Deliver, clock: Clock | None = None) -> list[PortReader]:
    by_port: dict[str, dict[int, Device]] = {}
    for index, device in enumerate(config.devices):
        by_port.setdefault(config.port(index), {})[index] = device
    return [_reader_for(url)(url, devices, deliver, clock or Clock()) for url, devices in by_port.items()]


def _reader_for(url: str) -> type[PortReader]:
    """The readers of messages are imported only at a site that has one."""
    if url.lower().startswith("http://"):
        from wayside_agent.ports.http_input import HttpReader

        return HttpReader
    if url.lower().startswith(("mqtt://", "mqtts://")):
        from wayside_agent.ports.mqtt_input import MqttReader

        return MqttReader
    return PortReader
