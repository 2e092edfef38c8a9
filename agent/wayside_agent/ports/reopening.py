"""Open a silent port again, as a USB adapter can go mute with no error.

The pipeline is not told: a quiet road's port is silent too, and to reopen it is no news of the device.
"""

import logging
import time

import serial

from wayside_agent.ports import network

log = logging.getLogger(__name__)

# The silence that it takes doubles each time, as bytes on their way at that moment are lost.
FIRST_SILENCE_S, LONGEST_SILENCE_S = 30.0, 900.0
# It starts again from the first after this long with no need.
FORGET_S = 3600.0


class Reopener:
    def __init__(self, port: serial.Serial) -> None:
        self._port, self._silence_s = port, FIRST_SILENCE_S
        self._heard_at = self._reopened_at = time.monotonic()

    def heard(self, chunk: bytes) -> None:
        if chunk:
            self._heard_at = time.monotonic()
            if self._heard_at - self._reopened_at > FORGET_S:
                self._silence_s = FIRST_SILENCE_S

    def reopen_if_silent(self) -> bool:
        """True if it did. Raises as a port does. A device server is watched by TCP's keepalive instead."""
        silent_s = time.monotonic() - self._heard_at
        if silent_s < self._silence_s or network.socket_of(self._port) is not None or self._port.in_waiting:
            return False
        log.debug("%s: silent for %.0f s; opening it again", self._port.port, silent_s)
        self._port.close()
        self._port.open()
        self._heard_at = self._reopened_at = time.monotonic()
        self._silence_s = min(2 * self._silence_s, LONGEST_SILENCE_S)
        return True
