"""A plate camera that sends a line for every image, so several for each vehicle."""

from typing import Any

from wayside_sim.firmware.base import Firmware

OFFSET_M = -12.0
LATENCY_S = 0.15
IMAGE_EVERY_S = 0.08
MISSED_SHARE, NO_READ_SHARE = 0.02, 0.02
# The share of images with one wrong character, and of those the share that is a look-alike.
MISREAD_SHARE, LOOK_ALIKE_SHARE = 0.08, 0.6
_LOOK_ALIKE = dict(zip("0O8B5S2Z1D6G", "O0B8S5Z2I0G6", strict=True))


class Camera(Firmware):
    def settings(self) -> dict[str, Any]:
        template = "%EPOCH%;%LANE%;%LP%;%CONF%%CR%%LF%"
        return {"protocol": "plate-text", "template": template, "offset_m": OFFSET_M, "delay_s": LATENCY_S}

    def writes(self) -> list[tuple[float, bytes]]:
        random, writes = self.random, []
        for crossing in self.crossings:
            time, plate, luck = crossing.time_at(OFFSET_M), crossing.vehicle.plate, random.random()
            if random.random() < self.faults.amount("misread-plates", time):
                plate = self._misread(plate, look_alike=False)
            if luck < MISSED_SHARE:
                reads = []
            elif luck < MISSED_SHARE + NO_READ_SHARE:
                reads = [("NOREAD", 0.0)]
            else:
                reads = [self._image(plate) for _ in range(random.integers(1, 5))]
            for number, (text, confidence) in enumerate(reads):
                taken = time + number * IMAGE_EVERY_S
                line = f"{self.stamp(taken):.3f};{crossing.lane};{text};{confidence:.0f}\r\n"
                writes.append((taken + LATENCY_S, line.encode()))
        return sorted(writes)

    def _image(self, plate: str) -> tuple[str, float]:
        random = self.random
        if random.random() < MISREAD_SHARE:
            return self._misread(plate, look_alike=random.random() < LOOK_ALIKE_SHARE), random.uniform(55, 88)
        return plate, random.uniform(78, 99)

    def _misread(self, plate: str, look_alike: bool) -> str:
        places = [at for at, character in enumerate(plate) if character in _LOOK_ALIKE or not look_alike]
        if not places:
            return plate
        at = places[self.random.integers(len(places))]
        wrong = _LOOK_ALIKE[plate[at]] if look_alike else "X" if plate[at] != "X" else "K"
        return plate[:at] + wrong + plate[at + 1 :]
