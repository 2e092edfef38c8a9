"""Start and stop the demo's processes. None outlives the demo, even if the demo is killed."""

import subprocess
import sys
from pathlib import Path

from wayside.errors import WaysideError


class Processes:
    STOP_S = 15.0

    def __init__(self, folder: Path) -> None:
        self._logs = folder / "logs"
        self._logs.mkdir(exist_ok=True)
        self._running: dict[tuple[str, str], subprocess.Popen[bytes]] = {}

    def start(self, role: str, name: str, *arguments: object) -> None:
        command = [sys.executable, "-m", "wayside_sim.demo.child", role, *map(str, arguments)]
        with (self._logs / f"{name}.log").open("wb") as log:
            # A session of its own keeps Ctrl-C for the demo, which stops them in order.
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True)
        self._running[role, name] = process

    def check(self) -> None:
        for (role, name), process in self._running.items():
            if process.poll() is not None:
                last_words = (self._logs / f"{name}.log").read_text(errors="replace").strip().rpartition("\n")[2]
                raise WaysideError(f"the {role} {name} ended early: {last_words}")

    def stop(self, role: str) -> None:
        chosen = [self._running.pop(key) for key in list(self._running) if key[0] == role]
        for process in chosen:
            process.terminate()
        for process in chosen:
            try:
                process.communicate(timeout=self.STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.communicate()

    def close(self) -> None:
        for role in ("agent", "aggregator", "broker"):
            self.stop(role)
