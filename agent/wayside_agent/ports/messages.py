"""Ports on which cameras' messages come whole. Each is distilled to one line before anything else sees it.

From there it goes the way of a serial port's bytes, into captures too.
"""

import logging
import math
import threading
import time
from collections.abc import Mapping

from wayside.clock import Clock
from wayside.config.keys import Device
from wayside.formats.captures import Happened
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.base import MAX_SENSORS
from wayside_agent.drivers.json_camera import EVERY_CAMERA, REFUSALS, JsonCamera, JsonCameraDevice
from wayside_agent.ports.reader import PortReader
from wayside_agent.ports.trial import Deliver

log = logging.getLogger(__name__)


class MessageReader(PortReader):
    # Refusals are passed on no more often, so that a flood of them fills no capture.
    REFUSAL_EVERY_S = 1.0

    def __init__(self, url: str, devices: Mapping[int, Device], deliver: Deliver, clock: Clock) -> None:
        super().__init__(url, devices, deliver, clock)
        first = next(iter(devices.values()))
        driver = DRIVERS[first.protocol](first)
        assert isinstance(first, JsonCameraDevice) and isinstance(driver, JsonCamera)
        self.settings, self._driver = first, driver
        self._is_open = False
        self._warned: set[str] = set()
        self._refused_at = -math.inf
        # Messages come on other threads, and must not overtake the word that the port is open.
        self._in_order = threading.RLock()

    def try_opening(self, seconds: float) -> str | None:
        """Open the port and close it again. Returns why it does not open, if it does not."""
        self.start()
        deadline = time.monotonic() + seconds
        while not self._is_open and self.problem is None and time.monotonic() < deadline:
            time.sleep(0.02)
        problem = None if self._is_open else self.problem or "no answer"
        self.stopping.set()
        self.join(seconds)
        return problem

    def take(self, message: bytes) -> None:
        line, camera = self._driver.distil(message)
        chosen = {index: device.chosen_sensor() for index, device in self.devices.items()}
        owners = [index for index, own in chosen.items() if own in (None, camera) or camera == EVERY_CAMERA]
        if not owners and camera is None and len(chosen) == 1:
            owners = list(chosen)
        if not owners:
            self.warn_once(f"messages from camera {camera!r} are left out, as no [[device]] has that camera")
        with self._in_order:
            self._opened()
            for index in owners:
                self._deliver(index, Happened.DATA, line, "")

    def refuse(self, key: str) -> None:
        """Tell every device on the port that this key refused a post, since nothing says whose it was."""
        with self._in_order:
            if (now := self._clock.steady()) - self._refused_at >= self.REFUSAL_EVERY_S:
                self._refused_at = now
                self._tell_all(self._deliver, Happened.DATA, REFUSALS[key] + b"\n")

    def warn_once(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < 4 * MAX_SENSORS:
            self._warned.add(text)
            log.warning("%s: %s", self._label, text)

    def _opened(self) -> None:
        with self._in_order:
            if not self._is_open:
                self._tell_all(self._pass_on, Happened.OPENED)
                self._is_open = True

    def _lose(self, problem: str) -> None:
        with self._in_order:
            self._is_open = False
            super()._lose(problem)
