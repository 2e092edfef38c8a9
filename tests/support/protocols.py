"""For every protocol: settings, and records as its device would send them. A new driver adds its own."""

import numpy as np

from support.offline import START, steady_site, weighing_line
from wayside_sim.firmware.own_frames import FrameWriter

MON = b"     4711 2 3202607 059250 3 2 19500 8210400201800 6000 4200 6800 1310 6700    0    0    0\r\n"
CALTRANS = (
    b" 2, 3, 2,26, 7, 0,30,118, 9, 60.0, 65.0, 55.0,0,5.0,5.5,6.0,6.0,17.0,6.0,6.5,4.3,6.0,6.0,33.0,6.5,6.5,4.1"
    + b"," * 12
    + b"\r\n"
)


def _emulated(device, duration_s=40):
    site = steady_site([device], duration_s)
    settings = {key: value for key, value in site.config()["device"][0].items() if key not in ("port", "protocol")}
    return settings, [event.data for event in site.events()][:8]


def _loop_frames():
    writer, wave = FrameWriter(), 900 * np.hanning(40)
    frames = [writer.waveform(START + n, n % 2, 1000, wave) for n in range(3)]
    return {}, [*frames, writer.presence(START + 4, {1: 2.5}), writer.samples(START + 5, 100, np.outer(wave, [1, -1]))]


SAMPLES = {
    "ars408": _emulated("ars408"),
    "ops243": _emulated("ops243"),
    "ti-mmwave": _emulated("ti-plots"),
    "canoga": _emulated("canoga"),
    "dahua": _emulated("dahua"),
    "plate-json": _emulated("plate-recognizer"),
    "frigate": _emulated("frigate"),
    "hikvision": _emulated("hikvision"),
    "intervals-delimited": _emulated("interval-counter", 240),
    "vehicles-delimited": _emulated("vehicle-counter"),
    "nmea": _emulated("gps"),
    "openalpr": _emulated("openalpr"),
    "radar-plots": _emulated("radar"),
    "rtms-g4": _emulated("rtms"),
    "wavetronix-hd": _emulated("wavetronix"),
    "loop-frames": _loop_frames(),
    "plate-text": _emulated("camera"),
    "wim-caltrans": ({}, [CALTRANS] * 4),
    "wim-delimited": _emulated("scale"),
    "wim-mon": ({}, [MON] * 4),
    "wim-pairs": ({}, [weighing_line(n) for n in range(6)]),
}
