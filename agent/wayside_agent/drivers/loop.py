"""`loop-frames`: our own frames for loop signatures, since no vendor's are public. Never tried on hardware."""

import struct
from typing import Annotated

import numpy as np
from msgspec import Meta

from wayside.config.keys import Baud, Device, Lane, NotNegative, Positive
from wayside.config.toml_files import Settings
from wayside_agent.drivers.base import Presence, Reading, Samples, Sensor, Waveform
from wayside_agent.drivers.own_frames import OwnFrames

WAVEFORM, SAMPLES, PRESENCE = 1, 2, 3
MAX_CHANNELS = 32

_WAVEFORM = struct.Struct(">BHH")  # channel, rate, gain
_SAMPLES = struct.Struct(">BH")  # channels, rate
_PRESENCE = struct.Struct(">BI")  # channel, milliseconds occupied
_SAMPLE = np.dtype(">i2")

Channel = Annotated[int, Meta(ge=0, lt=MAX_CHANNELS)]


class Loop(Settings, kw_only=True):
    """A lane's loop, and the second loop `spacing_m` further on (leading edge to leading edge) if there is one."""

    lane: Lane
    channel: Channel
    trailing: Channel | None = None
    spacing_m: Positive | None = None
    size_m: Positive = 1.8
    direction: Lane | None = None

    def __post_init__(self) -> None:
        if (self.trailing is None) != (self.spacing_m is None):
            raise ValueError("trailing goes with spacing_m")


class LoopDevice(Device, kw_only=True):
    """With no `loops`, channel n is a single loop in lane n + 1 (or n + `lane`)."""

    loops: list[Loop] = []

    def __post_init__(self) -> None:
        super().__post_init__()
        channels = [channel for loop in self.loops for channel in (loop.channel, loop.trailing) if channel is not None]
        if len(set(channels)) < len(channels):
            raise ValueError("a channel is used by two loops")


class LoopFrameDevice(LoopDevice, kw_only=True):
    baud: Baud = 115200
    # The least change, in the detector's counts, that is a vehicle in a continuous stream. 0 follows the noise.
    threshold: NotNegative = 0.0


class LoopFrames(OwnFrames[LoopFrameDevice]):
    settings_type = LoopFrameDevice
    sensor = Sensor.LOOP
    gives_signatures = True
    SYNC = b"\xa5\x5a"

    def read_body(self, kind: int, stamp: float, body: bytes) -> list[Reading]:
        if kind == WAVEFORM:
            channel, rate, gain = _WAVEFORM.unpack_from(body)
            wave = np.frombuffer(body, _SAMPLE, -1, _WAVEFORM.size).astype(np.int32)
            if gain != 1:
                wave *= gain
            if len(wave) < 2 or channel >= MAX_CHANNELS:
                raise ValueError
            return [
                Waveform(stamp=stamp, span_s=len(wave) / rate, fine=True, channel=channel, rate_hz=rate, samples=wave)
            ]
        if kind == SAMPLES:
            channels, rate = _SAMPLES.unpack_from(body)
            samples = np.frombuffer(body, _SAMPLE, -1, _SAMPLES.size).astype(np.int16).reshape(-1, channels)
            if not len(samples) or channels > MAX_CHANNELS:
                raise ValueError
            return [Samples(stamp=stamp, span_s=len(samples) / rate, fine=True, rate_hz=rate, samples=samples)]
        if kind == PRESENCE:
            occupied_s = {channel: ms / 1000 for channel, ms in _PRESENCE.iter_unpack(body)}
            return [Presence(stamp=stamp, fine=True, occupied_s=occupied_s)]
        return []
