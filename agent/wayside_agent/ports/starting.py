"""Start a device that is silent until it is told what to send, and start it again when it has been restarted."""

import time
from pathlib import Path

import serial

from wayside.config.keys import Device
from wayside.errors import WaysideError
from wayside.tables.text import read_text
from wayside_agent.drivers import DRIVERS

# Between commands, for a device with no room to queue them.
PAUSE_S = 0.02
# A device that streams is started again after this long with nothing.
SILENCE_S = 5.0
# An adapter's replies to our own commands are shorter than this, and are no sign of the device behind it.
REPLY_BYTES = 16
# A board that is already streaming sends several packets in this time.
LISTEN_S = 1.0
CONSOLE_BAUD = 115200
# A TI board calibrates itself before it answers sensorStart.
CONSOLE_REPLY_S = 3.0
MAX_SCRIPT_BYTES = 64 * 1024


class Starter:
    """Its methods raise OSError or ValueError, as a port does, if the device cannot be started."""

    def __init__(self, port: serial.Serial, device: Device) -> None:
        self._port, self._setup = port, DRIVERS[device.protocol](device).setup()
        self._heard_at, self._bytes = time.monotonic(), 0

    def start(self) -> None:
        if (setup := self._setup) is None:
            return
        for command in setup.commands:
            self._port.write(command)
            time.sleep(PAUSE_S)
        if setup.console is not None and setup.script is not None and not self._is_streaming():
            send_script(setup.console, setup.script)
        self._heard_at, self._bytes = time.monotonic(), 0

    def heard(self, chunk: bytes) -> None:
        """Call after every read, an empty one too."""
        if self._setup is None or not self._setup.streams:
            return
        self._bytes += len(chunk)
        if self._bytes > REPLY_BYTES:
            self._heard_at, self._bytes = time.monotonic(), 0
        elif time.monotonic() - self._heard_at > SILENCE_S:
            self.start()

    def _is_streaming(self) -> bool:
        """Listen, and leave the bytes for the reader. Some firmware hangs if it is stopped a second time."""
        deadline = time.monotonic() + LISTEN_S
        while self._port.in_waiting <= REPLY_BYTES and time.monotonic() < deadline:
            time.sleep(PAUSE_S)
        return self._port.in_waiting > REPLY_BYTES


def send_script(console: Path, script: Path) -> None:
    """Send a TI .cfg file, waiting for the board to accept each line."""
    try:
        lines = [line.strip() for line in read_text(script, limit=MAX_SCRIPT_BYTES).splitlines()]
    except (WaysideError, OSError) as error:
        raise ValueError(f"cfg_file: {error}") from None
    try:
        port = serial.Serial(str(console), CONSOLE_BAUD, timeout=PAUSE_S, write_timeout=1, exclusive=True)
    except OSError as error:
        raise ValueError(f"command_port: {error.strerror or error}") from None
    with port:
        for number, line in enumerate(lines, 1):
            if line and not line.startswith("%") and (problem := _refusal(port, line)):
                raise ValueError(f"{script}, line {number}: {problem}")


def _refusal(port: serial.Serial, line: str) -> str | None:
    """Why the board did not accept this line; None if it did."""
    port.reset_input_buffer()
    port.write(line.encode(errors="replace") + b"\n")
    reply, deadline = b"", time.monotonic() + CONSOLE_REPLY_S
    while time.monotonic() < deadline and len(reply) < MAX_SCRIPT_BYTES:
        reply += port.read(max(port.in_waiting, 1))
        if b"Error" in reply or b"not recognized" in reply:
            return f"the board refuses {line.split()[0]}; see that the file is for this firmware, and reset the board"
        if b"Done" in reply or b"Ignored" in reply:
            return None
    return (
        f"no answer on {port.port}; see that port and command_port are not swapped, or else power the board off and on"
    )
