"""Read one serial port in its own thread, and open it again whenever it is lost."""

import logging
import termios
import threading
from collections.abc import Callable

import serial

from wayside.capture import Happened
from wayside.config import Device

log = logging.getLogger(__name__)

# Unplugging raises SerialException, a plain OSError or termios.error, depending on the call; a bad URL, ValueError.
PORT_ERRORS = (OSError, termios.error, ValueError)


def open_port(url: str, device: Device, timeout_s: float) -> serial.Serial:
    bits, parity, stops = list(device.framing)
    return serial.serial_for_url(
        url,
        baudrate=device.baud,
        bytesize=int(bits),
        parity=parity,
        stopbits=int(stops),
        timeout=timeout_s,
        exclusive=True,
    )


class PortReader(threading.Thread):
    """Calls `deliver(happened, data, text)`. It may block, which leaves bytes waiting in the kernel's buffer."""

    FIRST_RETRY_S = 0.1
    MAX_RETRY_S = 2.0
    # How soon an idle reader sees that it should stop.
    TIMEOUT_S = 0.5
    MAX_CHUNK_BYTES = 64 * 1024

    def __init__(self, url: str, device: Device, deliver: Callable[[Happened, bytes, str], None]) -> None:
        super().__init__(name=f"port-{device.name}", daemon=True)
        self._url, self._device, self._deliver = url, device, deliver
        self.stopping = threading.Event()
        self.problem: str | None = None

    def run(self) -> None:
        retry_s = self.FIRST_RETRY_S
        while not self.stopping.is_set():
            try:
                with open_port(self._url, self._device, self.TIMEOUT_S) as port:
                    log.info("%s: reading %s", self._device.name, self._url)
                    self.problem = None
                    self._deliver(Happened.OPENED, b"", "")
                    while not self.stopping.is_set():
                        if self._read(port):
                            retry_s = self.FIRST_RETRY_S
            except PORT_ERRORS as error:
                if self.problem is None:
                    log.warning("%s: %s; retrying", self._device.name, error)
                    self._deliver(Happened.CLOSED, b"", str(error)[:200])
                self.problem = str(error)
            self.stopping.wait(retry_s)
            retry_s = min(2 * retry_s, self.MAX_RETRY_S)

    def _read(self, port: serial.Serial) -> bool:
        chunk = bytearray(port.read(1))
        try:
            while chunk and len(chunk) < self.MAX_CHUNK_BYTES and (waiting := port.in_waiting):
                chunk += port.read(waiting)
        finally:
            if chunk:
                self._deliver(Happened.DATA, bytes(chunk), "")
        return bool(chunk)
