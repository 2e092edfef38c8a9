"""An RTMS radar, a GPS receiver, and the emulated camera in other products' words."""

import functools
import json
import math
import operator
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from wayside_sim.firmware.base import Firmware
from wayside_sim.firmware.camera import Camera


class RtmsRadar(Firmware):
    SPEED_SD_KMH, LENGTH_SD_M = 3.0, 0.8

    def settings(self) -> dict[str, Any]:
        return {"protocol": "rtms-g4", "first_lane": 1}

    def writes(self) -> list[tuple[float, bytes]]:
        writes = []
        for each in self.crossings:
            left, at = each.time_at(each.vehicle.length_m), datetime.fromtimestamp(self.stamp(each.time), UTC)
            length_dm = min(max(round(10 * self.random.normal(each.vehicle.length_m, self.LENGTH_SD_M)), 10), 255)
            speed = min(max(round(self.random.normal(each.speed_kmh(), self.SPEED_SD_KMH)), 1), 255)
            data = struct.pack(
                ">HBBBBH", 1, each.lane - 1, 1, length_dm, speed, min(round(1000 * (left - each.time)), 65535)
            )
            data += bytes.fromhex(f"{at.microsecond // 10_000:02}{at:%S%M%H}0{at.isoweekday() % 7 + 1}{at:%d%m%y}00")
            writes.append((left, b"\xff\xaa\x5e\x11" + data + sum(data).to_bytes(2)))
        return sorted(writes)


class GpsReceiver(Firmware):
    """With no pulse-per-second line, each second's sentences come a varying fraction of a second late."""

    def settings(self) -> dict[str, Any]:
        return {"protocol": "nmea", "baud": 4800}

    def writes(self) -> Iterator[tuple[float, bytes]]:
        for second in range(math.ceil(self.start), math.ceil(self.end)):
            at = datetime.fromtimestamp(self.stamp(second), UTC)
            bodies = [
                f"GNRMC,{at:%H%M%S}.00,A,5200.0000,N,00500.0000,E,0.0,,{at:%d%m%y},,,A",
                f"GNZDA,{at:%H%M%S.00,%d,%m,%Y},00,00",
            ]
            text = "".join(f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n" for body in bodies)
            yield second + self.random.uniform(0.1, 0.3), text.encode()


class _OneLaneCamera(Camera):
    """Watches lane 1, and gives each of Camera's images to `line`."""

    protocol = ""

    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in super().settings().items() if key != "template"} | {
            "protocol": self.protocol,
            "lane": 1,
        }

    def writes(self) -> list[tuple[float, bytes]]:
        writes = []
        for time, data in super().writes():
            stamp, lane, text, score = data.decode().strip().split(";")
            if lane == "1":
                writes.append((time, f"{self.line(float(stamp), text, float(score))}\r\n".encode()))
        return writes

    def line(self, stamp: float, text: str, score: float) -> str:
        """A Nedap ANPR with its default template."""
        return text if text == "NOREAD" else f"{text}-NLD"


class NedapCamera(_OneLaneCamera):
    protocol = "plate-text"


class OpenAlprCamera(_OneLaneCamera):
    protocol = "openalpr"

    def line(self, stamp: float, text: str, score: float) -> str:
        result = {
            "plate": text,
            "confidence": score,
            "region": "",
            "candidates": [{"plate": text, "confidence": score}],
        }
        results = [] if text == "NOREAD" else [result]
        return json.dumps(
            {"version": 2, "data_type": "alpr_results", "epoch_time": round(1000 * stamp), "results": results}
        )


class FrigateCamera(_OneLaneCamera):
    protocol = "frigate"
    _tracked_since = _last = -math.inf

    def line(self, stamp: float, text: str, score: float) -> str:
        if stamp - self._last > 0.2:
            self._tracked_since = stamp
        self._last = stamp
        update = {"id": f"{self._tracked_since:.3f}-a1b2c3", "camera": "lane1", "timestamp": stamp}
        plate = {"type": "lpr", "name": None, "plate": text, "score": score / 100}
        return json.dumps(update | ({"type": "description"} if text == "NOREAD" else plate))


class DahuaCamera(_OneLaneCamera):
    protocol = "dahua"

    def line(self, stamp: float, text: str, score: float) -> str:
        plate = {"IsExist": False} if text == "NOREAD" else {"IsExist": True, "PlateNumber": text, "Confidence": score}
        taken = datetime.fromtimestamp(stamp, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]
        snap = {"AccurateTime": taken, "DeviceID": "lane1", "Direction": "Obverse"}
        return json.dumps({"Picture": {"Plate": plate, "SnapInfo": snap, "CutoutPic": {"Content": "/9j/4AAQSkZJRg=="}}})


class HikvisionCamera(_OneLaneCamera):
    """Its stamps are cut to the second."""

    protocol = "hikvision"

    def line(self, stamp: float, text: str, score: float) -> str:
        taken = datetime.fromtimestamp(int(stamp), UTC).isoformat()
        return (
            '<EventNotificationAlert version="2.0" xmlns="http://www.isapi.org/ver20/XMLSchema">'
            f"<ipAddress>192.0.2.64</ipAddress><dateTime>{taken}</dateTime>"
            f"<eventType>ANPR</eventType><ANPR><licensePlate>{'unknown' if text == 'NOREAD' else text}</licensePlate>"
            f"<line>1</line><confidenceLevel>{score:.0f}</confidenceLevel></ANPR></EventNotificationAlert>"
        )


class PlateRecognizerCamera(_OneLaneCamera):
    protocol = "plate-json"

    def settings(self) -> dict[str, Any]:
        plates = {"plate_field": "data.results[].plate", "confidence_field": "data.results[].score"}
        others = {"time_field": "data.timestamp", "camera_field": "data.camera_id", "when": "hook.event=recognition"}
        return super().settings() | plates | others

    def line(self, stamp: float, text: str, score: float) -> str:
        results = [] if text == "NOREAD" else [{"plate": text.lower(), "score": score / 100, "dscore": 0.8}]
        taken = datetime.fromtimestamp(stamp, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        data = {"camera_id": "lane1", "timestamp": taken, "results": results}
        return json.dumps({"hook": {"event": "recognition"}, "data": data})
