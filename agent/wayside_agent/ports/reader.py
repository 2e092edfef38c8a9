"""Read one serial port in its own thread, and open it again whenever it is lost."""

import errno
import logging
import math
import termios
import threading
import time
from collections.abc import Mapping
from typing import Any

import serial

from wayside.clock import Clock
from wayside.config.keys import Device
from wayside.formats.captures import Happened
from wayside_agent.drivers import DRIVERS
from wayside_agent.ports import network, polling
from wayside_agent.ports.reopening import Reopener
from wayside_agent.ports.starting import Starter
from wayside_agent.ports.trial import Deliver, Trial

log = logging.getLogger(__name__)

# Unplugging raises SerialException, a plain OSError or termios.error, depending on the call; a bad URL, ValueError.
PORT_ERRORS = (OSError, termios.error, ValueError)
MAX_CHUNK_BYTES = 64 * 1024
_USELESS = "it opens, and closes again with no record; see that the device server has its adapter and no other client"


def open_port(url: str, device: Device, timeout_s: float) -> serial.Serial:
    bits, parity, stops = list(device.framing)
    options: dict[str, Any] = {"baudrate": device.baud, "bytesize": int(bits), "parity": parity, "stopbits": int(stops)}
    opener: Any = network.SocketPort if url.lower().startswith("socket://") else serial.serial_for_url
    if url.lower().startswith("rfc2217://"):
        from wayside_agent.ports.rfc2217 import Rfc2217Port

        opener = Rfc2217Port
    port: serial.Serial = opener(url, timeout=timeout_s, exclusive=True, **options)
    if (connection := network.socket_of(port)) is not None:
        network.keep_alive(connection)
    return port


def port_advice(error: Exception) -> str:
    """Why a port does not open, and what to do."""
    advice = {
        errno.ENOENT: "no such port; see what is plugged in with: ls -l /dev/serial/by-id",
        errno.EACCES: "permission denied; add this user to the port's group, usually dialout",
        errno.EAGAIN: "another program holds the port; stop the agent, or whatever else reads it",
        errno.EBUSY: "the port is busy; stop getty or ModemManager from using it",
    }
    return advice.get(getattr(error, "errno", None) or 0, str(error))


def read_chunk(port: serial.Serial) -> bytes:
    """Wait for a byte until the port's time-out, then take all that is there."""
    chunk = bytearray(port.read(1))
    try:
        while chunk and len(chunk) < MAX_CHUNK_BYTES and (waiting := port.in_waiting):
            chunk += port.read(waiting)
    except PORT_ERRORS:
        pass  # keep what we have; the next read fails in the same way
    return bytes(chunk)


class PortReader(threading.Thread):
    """Serves the `devices` on one port. `deliver` may block, which leaves bytes waiting in the kernel's buffer.

    On a network port it delivers empty data whenever the device server has answered, with how many milliseconds ago
    that was at most.
    """

    FIRST_RETRY_S = 0.1
    # For a port that does not open, and for one that opens and closes again with nothing of use.
    MAX_RETRY_S, MAX_USELESS_RETRY_S = 2.0, 30.0
    # How soon an idle reader sees that it should stop.
    TIMEOUT_S = 0.5

    def __init__(self, url: str, devices: Mapping[int, Device], deliver: Deliver, clock: Clock) -> None:
        self._clock = clock
        self._label = ", ".join(str(device.name) for device in devices.values())
        super().__init__(name=f"port-{self._label}", daemon=True)
        self.url, self.devices, self._deliver = url, devices, deliver
        self.stopping = threading.Event()
        self.problem: str | None = None

    def run(self) -> None:
        retry_s, useless = self.FIRST_RETRY_S, 0
        first = next(iter(self.devices.values()))
        polled = DRIVERS[first.protocol].polled
        while not self.stopping.is_set():
            trial = None
            try:
                with open_port(self.url, first, polling.READ_S if polled else self.TIMEOUT_S) as port:
                    starter = Starter(port, first)
                    starter.start()
                    # One short life may be a plug pulled and put back.
                    trial = Trial(self.devices, self._pass_on, hold_back=useless > 1)
                    self._tell_all(trial.deliver, Happened.OPENED)
                    self._poll(port, trial) if polled else self._listen(port, trial, starter)
            except PORT_ERRORS as error:
                if trial is not None:
                    useless = 0 if trial.passed else useless + 1
                self._lose(_USELESS if trial is not None and useless > 1 else port_advice(error))
            longest_s = self.MAX_USELESS_RETRY_S if trial is not None and useless > 1 else self.MAX_RETRY_S
            retry_s = self.FIRST_RETRY_S if trial is not None and trial.passed else min(2 * retry_s, longest_s)
            self.stopping.wait(retry_s)

    def _pass_on(self, index: int, happened: Happened, data: bytes, text: str) -> None:
        self._deliver(index, happened, data, text)
        if happened == Happened.OPENED and index == next(iter(self.devices)):
            log.info("%s: reading %s", self._label, self.url)
            self.problem = None

    def _lose(self, problem: str) -> None:
        if self.problem is None:
            log.warning("%s: %s: %s; retrying", self._label, self.url, problem)
            self._tell_all(self._deliver, Happened.CLOSED, text=problem[:200])
        self.problem = problem

    def _listen(self, port: serial.Serial, trial: Trial, starter: Starter) -> None:
        connection, chunk, reopener = network.socket_of(port), b"", Reopener(port)
        # By the system's clock, which the kernel's answer is in, and by the agent's.
        looked_at, looked_at_steady = -math.inf, self._clock.steady()
        while not self.stopping.is_set():
            if connection is not None and not chunk:
                now, steady, answered_s_ago = time.monotonic(), self._clock.steady(), network.answered_s_ago(connection)
                if answered_s_ago is not None and now - answered_s_ago >= looked_at - network.RESOLUTION_S:
                    self._tell_all(trial.deliver, Happened.DATA, text=f"{1000 * (steady - looked_at_steady):.0f}")
                looked_at, looked_at_steady = now, steady
            if chunk := read_chunk(port):
                self._tell_all(trial.deliver, Happened.DATA, chunk)
            starter.heard(chunk)
            reopener.heard(chunk)
            if not chunk and reopener.reopen_if_silent():
                starter.start()
            trial.check()

    def _poll(self, port: serial.Serial, trial: Trial) -> None:
        drivers = {index: DRIVERS[device.protocol](device) for index, device in self.devices.items()}
        reopener = Reopener(port)

        def deliver(index: int, happened: Happened, data: bytes, text: str) -> None:
            reopener.heard(data if happened == Happened.DATA else b"")
            trial.deliver(index, happened, data, text)

        for rest_s in polling.poll(port, drivers, deliver):
            reopener.reopen_if_silent()
            trial.check()
            if self.stopping.wait(rest_s):
                return

    def _tell_all(self, deliver: Deliver, happened: Happened, data: bytes = b"", text: str = "") -> None:
        for index in self.devices:
            deliver(index, happened, data, text)
