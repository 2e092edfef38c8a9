"""Emulated devices. Each turns the truth at a site into the bytes that its hardware would send, errors included.

They write their protocols without the agent's drivers, so that a mistake in one shows up against the other.
"""

from wayside_sim.firmware.base import Firmware
from wayside_sim.firmware.camera import Camera
from wayside_sim.firmware.loops import LoopDetector, LoopStreamer
from wayside_sim.firmware.scale import Scale

FIRMWARE: dict[str, type[Firmware]] = {
    "camera": Camera,
    "loop-stream": LoopStreamer,
    "loops": LoopDetector,
    "scale": Scale,
}
