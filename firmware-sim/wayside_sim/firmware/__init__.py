"""Emulated devices: the truth at a site goes in, and the bytes that its hardware would send come out, errors included.

They write their protocols without the agent's drivers, so that a mistake in one shows up against the other. Start with
sites.py, then base.py.
"""

from wayside_sim.firmware.ars408 import Ars408Radar
from wayside_sim.firmware.base import Firmware
from wayside_sim.firmware.camera import Camera
from wayside_sim.firmware.counters import IntervalCounter, VehicleCounter
from wayside_sim.firmware.loops import LoopDetector, LoopStreamer
from wayside_sim.firmware.ops243 import Ops243Radar
from wayside_sim.firmware.polled import CanogaCard, WavetronixRadar
from wayside_sim.firmware.pushed import (
    DahuaCamera,
    FrigateCamera,
    GpsReceiver,
    HikvisionCamera,
    NedapCamera,
    OpenAlprCamera,
    PlateRecognizerCamera,
    RtmsRadar,
)
from wayside_sim.firmware.scale import Scale
from wayside_sim.firmware.ti_mmwave import TiPlotRadar, TiTrackRadar, TiTrafficRadar
from wayside_sim.firmware.tracking_radar import PoleRadar

FIRMWARE: dict[str, type[Firmware]] = {
    "ars408": Ars408Radar,
    "camera": Camera,
    "canoga": CanogaCard,
    "dahua": DahuaCamera,
    "frigate": FrigateCamera,
    "gps": GpsReceiver,
    "hikvision": HikvisionCamera,
    "interval-counter": IntervalCounter,
    "loop-stream": LoopStreamer,
    "loops": LoopDetector,
    "nedap": NedapCamera,
    "openalpr": OpenAlprCamera,
    "ops243": Ops243Radar,
    "plate-recognizer": PlateRecognizerCamera,
    "radar": PoleRadar,
    "rtms": RtmsRadar,
    "scale": Scale,
    "ti-plots": TiPlotRadar,
    "ti-tracks": TiTrackRadar,
    "ti-traffic": TiTrafficRadar,
    "vehicle-counter": VehicleCounter,
    "wavetronix": WavetronixRadar,
}
