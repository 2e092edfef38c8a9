"""`ti-mmwave`: the packets of a TI IWR6843 or IWR1843 board on SDK 3. Never tried on hardware.

A packet is a header and typed blocks, with no checksum of its data. What a type means is up to the firmware, so the
user names it. ti_blocks.py has each one's layout.
"""

import struct
from pathlib import Path
from typing import Literal

from wayside.config.keys import Baud
from wayside_agent.drivers.base import Garbled, Lost, Reading, Sensor, Setup, Sweep
from wayside_agent.drivers.frames import FrameDriver
from wayside_agent.drivers.pole import PoleDevice
from wayside_agent.drivers.ti_blocks import (
    BLOCK_HEADER,
    LAYOUTS,
    MAX_PACKET_BYTES,
    SDK_HEADER,
    BlockLayout,
    Header,
    blocks_of,
    header_of,
    tracks,
)

# Packets are padded to a multiple of this.
PADDING_BYTES = 32
# A longer leap of the frame number is a restart, and no loss.
MAX_LOST_FRAMES = 1000
# The byte of either header that holds the SDK's major version. SDK 1 and 2 give other layouts under the same types.
SDK_MAJOR_AT, OLD_SDKS = 11, (1, 2)
# Only a tracker sends the first, and an out-of-box firmware always sends the second when it sees anything.
TRACKER_BLOCKS, POINTS_BLOCK = {1000, 1010, 1020}, 1


class TiDevice(PoleDevice, kw_only=True):
    firmware: Literal["out-of-box", "tracker", "traffic", "traffic-early"]
    baud: Baud = 921600
    # Without these two the board must start by itself.
    command_port: Path | None = None
    cfg_file: Path | None = None
    # A tracker's plots, in place of its own tracks.
    use_plots: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.command_port is None) != (self.cfg_file is None):
            raise ValueError("command_port goes with cfg_file")


class TiMmwave(FrameDriver[TiDevice]):
    settings_type = TiDevice
    sensor = Sensor.PLOTS
    gathered = "sweeps"
    variants = tuple({"firmware": name} for name in LAYOUTS)
    SYNC = b"\x02\x01\x04\x03\x06\x05\x08\x07"
    ENDS_AT_SYNC = True

    _counter: int | None = None

    def setup(self) -> Setup:
        return Setup(console=self.settings.command_port, script=self.settings.cfg_file, streams=True)

    def frame_size(self, start: bytes) -> int:
        if len(start) < 32:
            return SDK_HEADER.size
        header = header_of(start)
        size = Header(*header.unpack(start.ljust(header.size))).packet_bytes
        return size if header.size <= size <= MAX_PACKET_BYTES else 0

    def intact(self, frame: bytes) -> bool:
        used = header_of(frame).size + sum(BLOCK_HEADER.size + size for _, _, size in blocks_of(frame))
        return 0 <= len(frame) - used <= PADDING_BYTES and frame.find(self.SYNC, 1) < 0

    def read(self, frame: bytes) -> list[Reading]:
        blocks = {kind: frame[at : at + size] for kind, at, size in blocks_of(frame)}
        header, layout = header_of(frame), LAYOUTS[self.settings.firmware]
        if frame[SDK_MAJOR_AT] in OLD_SDKS:
            reason = f"this firmware is built on SDK {frame[SDK_MAJOR_AT]}, which is not read; flash one of SDK 3"
            return [Garbled(reason, len(frame), understood=True)]
        if (likely := self._likely_firmware(header, blocks)) != self.settings.firmware:
            return [Garbled(f'these look like the packets of firmware = "{likely}"', len(frame), understood=True)]
        sweep = Sweep(counter=Header(*header.unpack_from(frame)).frame_number)
        try:
            if layout.track is not None and not self.settings.use_plots:
                sweep.objects = tracks(layout.track, blocks.get(layout.tracks_block, b""))
            else:
                sweep.plots = next((read(blocks[kind]) for kind, read in layout.plots.items() if kind in blocks), [])
        except struct.error:
            return [Garbled("a block has the wrong size for this firmware", len(frame), understood=True)]
        before, self._counter = self._counter, sweep.counter
        lost = 0 if before is None else sweep.counter - before - 1
        return [Lost(lost), sweep] if 0 < lost <= MAX_LOST_FRAMES else [sweep]

    def _likely_firmware(self, header: struct.Struct, blocks: dict[int, bytes]) -> str:
        """The one that the user named, unless this packet speaks against it."""
        named = self.settings.firmware
        if header is not SDK_HEADER:
            return next(
                (name for name in (named, "traffic", "traffic-early") if _fits(LAYOUTS[name], header, blocks)),
                "traffic" if LAYOUTS[named].header is SDK_HEADER else named,
            )
        if TRACKER_BLOCKS & set(blocks):
            return "tracker"
        only_points_so_far = POINTS_BLOCK in blocks and self._counter is None
        return named if named == "tracker" and not only_points_so_far else "out-of-box"


def _fits(layout: BlockLayout, header: struct.Struct, blocks: dict[int, bytes]) -> bool:
    """Whether the packet has this layout's header, and whole tracks of its size."""
    if layout.header is not header or layout.track is None:
        return False
    return len(blocks.get(layout.tracks_block, b"")) % layout.track.size == 0
