"""Write `loop-frames` and `radar-plots`, as docs/formats.md lays them out."""

import binascii
import struct
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

# The emulator spells the protocols out for itself, so that it checks the drivers.
VERSION, LOOP_SYNC, RADAR_SYNC = 1, b"\xa5\x5a", b"\xa5\x5b"
WAVEFORM, SAMPLES, PRESENCE = 1, 2, 3
SCAN = 1


class FrameWriter:
    def __init__(self) -> None:
        self._counter = 0

    def waveform(self, stamp: float, channel: int, rate_hz: int, samples: ArrayLike) -> bytes:
        values = np.asarray(samples)
        gain = int(np.abs(values).max() // 32767) + 1
        return self._frame(
            WAVEFORM,
            stamp,
            struct.pack(">BHH", channel, rate_hz, gain) + np.rint(values / gain).astype(">i2").tobytes(),
        )

    def samples(self, stamp: float, rate_hz: int, samples: ArrayLike) -> bytes:
        """One row per sample, one column per channel."""
        values = np.rint(np.asarray(samples)).clip(-32768, 32767).astype(">i2")
        return self._frame(SAMPLES, stamp, struct.pack(">BH", values.shape[1], rate_hz) + values.tobytes())

    def presence(self, stamp: float, occupied_s: Mapping[int, float]) -> bytes:
        return self._frame(
            PRESENCE, stamp, b"".join(struct.pack(">BI", n, round(1000 * s)) for n, s in occupied_s.items())
        )

    def scan(self, stamp: float, body: bytes) -> bytes:
        return self._frame(SCAN, stamp, body, RADAR_SYNC)

    def _frame(self, kind: int, stamp: float, body: bytes, sync: bytes = LOOP_SYNC) -> bytes:
        self._counter = (self._counter + 1) % 65536
        head = sync + struct.pack(">BBHIQ", VERSION, kind, self._counter, len(body), round(stamp * 1e6))
        checked = head + binascii.crc_hqx(head, 0xFFFF).to_bytes(2) + body
        return checked + zlib.crc32(checked).to_bytes(4)
