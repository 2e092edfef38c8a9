"""The command side of devices that have to be started: an slcan adapter, a TI board's console and an OPS243."""

import json
import threading
from abc import ABC, abstractmethod

from wayside_sim.firmware.player import Port


class Console(threading.Thread, ABC):
    """Answers each line that the agent sends. `heard` keeps them, and `started` is set while the device would send."""

    LINE_END = b"\n"

    def __init__(self, port: Port) -> None:
        super().__init__(daemon=True)
        self._port = port
        self.heard: list[str] = []
        self.started, self._stopping = threading.Event(), threading.Event()
        self.start()

    @abstractmethod
    def answer(self, line: str) -> bytes: ...

    def run(self) -> None:
        held = b""
        while not self._stopping.is_set():
            if not (data := self._port.read(0.05)):
                self._stopping.wait(0.002)
            *lines, held = (held + data).split(self.LINE_END)
            for line in lines:
                self.heard.append(line.decode(errors="replace"))
                self._port.write(self.answer(self.heard[-1]))

    def close(self) -> None:
        self._stopping.set()
        self.join()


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
