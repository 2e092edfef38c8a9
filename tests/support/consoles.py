"""Devices that answer an agent on a pseudo-terminal: an RS-485 bus, and the consoles of radars that need starting."""

import json
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence

from wayside.clock import Clock
from wayside_sim.firmware.player import Port
from wayside_sim.firmware.polled import Polled


class Answering(threading.Thread, ABC):
    """Writes its `reply` to whatever the agent sends, from when it is made until it is closed."""

    def __init__(self, port: Port) -> None:
        super().__init__(daemon=True)
        self._port, self._stopping = port, threading.Event()
        self.start()

    @abstractmethod
    def reply(self, data: bytes) -> bytes: ...

    def run(self) -> None:
        while not self._stopping.is_set():
            if data := self._port.read(0.05):
                self._port.write(self.reply(data))
            else:
                self._stopping.wait(0.001)

    def close(self) -> None:
        self._stopping.set()
        self.join()


class Bus(Answering):
    """With `echo` the agent hears its own requests, as on some two-wire adapters. `heard` keeps every request."""

    BAUD = 9600

    def __init__(self, port: Port, devices: Sequence[Polled], clock: Clock, echo: bool = False) -> None:
        self.devices, self._clock, self._echo = list(devices), clock, echo
        self.heard: set[bytes] = set()
        super().__init__(port)

    def reply(self, data: bytes) -> bytes:
        self.heard.add(data)
        listening = self.devices if self._port.is_at(self.BAUD) else []
        return data * self._echo + b"".join(each.reply(data, self._clock.now()) for each in listening)


class Console(Answering):
    """Answers each line that the agent sends. `heard` keeps them, and `started` is set while the device would send."""

    LINE_END = b"\n"

    def __init__(self, port: Port) -> None:
        self.heard: list[str] = []
        self.started, self._held = threading.Event(), b""
        super().__init__(port)

    @abstractmethod
    def answer(self, line: str) -> bytes: ...

    def reply(self, data: bytes) -> bytes:
        *lines, self._held = (self._held + data).split(self.LINE_END)
        texts = [line.decode(errors="replace") for line in lines]
        self.heard += texts
        return b"".join(map(self.answer, texts))


class SlcanAdapter(Console):
    LINE_END = b"\r"
    _rate = ""

    def answer(self, line: str) -> bytes:
        is_open = self.started.is_set()
        if line == "C" and is_open:
            self.started.clear()
        elif line.startswith("S") and not is_open:
            self._rate = line
        elif line == "O" and self._rate == "S6":
            self.started.set()
        else:
            return b"z\r" if line.startswith("t") and is_open else b"\a"
        return b"\r"


class Ops243Console(Console):
    """It understands nothing at another rate than its own, and is started once it has been asked for JSON."""

    BAUD = 19200
    UNITS = (("UM", "m-per-sec"), ("UK", "km-per-hr"), ("US", "mph"))

    def answer(self, line: str) -> bytes:
        if not self._port.is_at(self.BAUD):
            return b""
        if line == "OJ":
            self.started.set()
        if line.startswith("O"):
            reply = {"OutputFeature": line[1:]}
        elif unit := dict(self.UNITS).get(line):
            reply = {"Units": unit}
        else:
            return b""
        return json.dumps(reply).encode() + b"\r\n"


class TiConsole(Console):
    COMMANDS = (
        "sensorStop",
        "flushCfg",
        "channelCfg",
        "profileCfg",
        "chirpCfg",
        "frameCfg",
        "guiMonitor",
        "sensorStart",
    )

    def answer(self, line: str) -> bytes:
        command, reply = line.partition(" ")[0], "Done"
        if command not in self.COMMANDS:
            reply = f"'{command}' is not recognized as a CLI command"
        elif command == "sensorStart":
            self.started.set()
        elif command == "sensorStop":
            reply = reply if self.started.is_set() else "Ignored: Sensor is already stopped"
            self.started.clear()
        return f"{line}\r\n{reply}\r\nmmwDemo:/>".encode()
