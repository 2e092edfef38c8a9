"""Start and stop the demo's services. None is replaced, and none outlives the demo, even if that is killed."""

import subprocess
from pathlib import Path

from wayside.errors import WaysideError
from wayside_aggregator.processes.child import start_module


class Processes:
    STOP_S = 15.0

    def __init__(self, folder: Path) -> None:
        self._logs = folder / "logs"
        self._logs.mkdir(exist_ok=True)
        self._running: dict[tuple[str, str], subprocess.Popen[bytes]] = {}

    def start(self, role: str, name: str, *arguments: object) -> None:
        with (self._logs / f"{name}.log").open("wb") as log:
            self._running[role, name] = start_module(
                "wayside_sim.demo.child", role, *map(str, arguments), stdin=subprocess.PIPE, stdout=log, stderr=log
            )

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
