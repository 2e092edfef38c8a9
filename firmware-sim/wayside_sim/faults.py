"""Faults that can be switched on for a site's devices. Those of the line are applied here, the rest by the firmware."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from wayside.capture import Event, Happened

# Each fault's `amount`, and its default.
KINDS = {
    "noise": ("share of writes preceded by random bytes", 0.05),
    "lost-bytes": ("share of writes that lose a byte", 0.02),
    "unplug": ("not used", 0.0),
    "clock-jump": ("seconds added to the device's clock", -3600.0),
    "stuck-loop": ("the lane whose leading loop stays occupied", 1.0),
    "misread-plates": ("share of vehicles with a wrong character in every read", 0.2),
}


class Fault(NamedTuple):
    """In force from `start_s` to `end_s` after the scenario starts, at one site and device or, with None, at all."""

    kind: str
    site: str | None = None
    start_s: float = 0.0
    end_s: float = math.inf
    amount: float | None = None
    device: str | None = None


class Faults:
    """The faults of one device, by absolute time."""

    def __init__(self, faults: Sequence[Fault], start: float) -> None:
        self._faults, self._start = faults, start

    def amount(self, kind: str, time: float) -> float:
        """The fault's amount while it is in force, else 0."""
        return (
            next((amount for start, end, amount in self.spans(kind) if start <= time < end), 0.0)
            if self._faults
            else 0.0
        )

    def spans(self, kind: str) -> list[tuple[float, float, float]]:
        return [
            (
                self._start + each.start_s,
                self._start + each.end_s,
                KINDS[kind][1] if each.amount is None else each.amount,
            )
            for each in self._faults
            if each.kind == kind
        ]

    def on_the_line(
        self, writes: Iterable[tuple[float, bytes]], device: int, random: np.random.Generator
    ) -> Iterator[Event]:
        """What arrives at the agent's end of the cable."""
        switches = sorted(each for start, end, _ in self.spans("unplug") for each in ((start, 1), (end, -1)))
        unplugged = 0
        for time, data in chain(writes, [(math.inf, b"")]):
            while switches and switches[0][0] <= time and math.isfinite(switches[0][0]):
                at, change = switches.pop(0)
                if not unplugged or not unplugged + change:
                    yield (
                        Event(at, Happened.OPENED, device)
                        if unplugged
                        else Event(at, Happened.CLOSED, device, text="unplugged")
                    )
                unplugged += change
            if unplugged or not data:
                continue
            if (share := self.amount("lost-bytes", time)) and random.random() < share:
                lost = random.integers(len(data))
                data = data[:lost] + data[lost + 1 :]
            if (share := self.amount("noise", time)) and random.random() < share:
                data = random.bytes(int(random.integers(1, 40))) + data
            yield Event(time, Happened.DATA, device, data)
