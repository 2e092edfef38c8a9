"""Measurements, run by `make bench`. Each bench_NAME.py has a `run()` that yields figures."""

import re
from pathlib import Path
from typing import NamedTuple


def peak_mib(pid="self"):
    """The most memory that a process has had resident."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


class Figure(NamedTuple):
    """A measured value, with the bar that it must reach if it has one."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def holds(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self):
        bars = [
            f"{word} {bar:g}"
            for word, bar in (("at least", self.at_least), ("at most", self.at_most))
            if bar is not None
        ]
        verdict = f"  [{'holds' if self.holds else 'SHORT'}: {', '.join(bars)}]" if bars else ""
        value = f"{self.value:,.0f}" if abs(self.value) >= 1000 else f"{self.value:.4g}"
        return f"{self.name}: {value} {self.unit}".rstrip() + verdict
