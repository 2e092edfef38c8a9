"""What a link's TCP connections have cost, by the kernel's count, and what a month at that rate would."""

import socket
import struct
import sys
import weakref
from collections import deque
from typing import NamedTuple

# Ethernet (14), IPv4 (20) and TCP with its options (40), for every segment either way.
SEGMENT_BYTES = 74
MONTH_S = 30 * 86_400
# Linux's struct tcp_info from tcpi_bytes_acked on: that, bytes_received, segs_out and segs_in.
_TCP_INFO = struct.Struct("120xQQII")


def charged_bytes(connection: object) -> int | None:
    """All that has crossed a connection both ways, TLS and bare acknowledgements too. None if the kernel won't say."""
    if sys.platform != "linux" or not isinstance(connection, socket.socket):
        return None
    try:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        sent, received, segments_out, segments_in = _TCP_INFO.unpack(info)
    except (OSError, struct.error):
        return None
    return int(sent + received + SEGMENT_BYTES * (segments_out + segments_in))


class Projection(NamedTuple):
    """Megabytes in 30 days at the rate of the last `measured_s`. None until there has been something to measure."""

    month_mb: int | None
    measured_s: int


class _Reading(NamedTuple):
    time: float
    total_bytes: int


class Usage:
    """Times are seconds on a steady clock. The first connection's setting up is left out, as a month has it once."""

    # Traffic has a daily round, so the rate is that of the last 24 hours.
    HOURS = 24

    def __init__(self) -> None:
        self._by_connection: weakref.WeakKeyDictionary[object, int] = weakref.WeakKeyDictionary()
        self._total_bytes = 0
        self._hourly: deque[_Reading] = deque(maxlen=self.HOURS + 1)

    def count(self, connection: object, now: float) -> None:
        """Call every second or so, from one thread."""
        if (charged := charged_bytes(connection)) is None:
            return
        self._total_bytes += max(charged - self._by_connection.get(connection, 0), 0)
        self._by_connection[connection] = charged
        if not self._hourly or now - self._hourly[-1].time >= 3600:
            self._hourly.append(_Reading(now, self._total_bytes))

    def projection(self, now: float) -> Projection:
        if not self._hourly or (measured_s := now - (first := self._hourly[0]).time) < 1:
            return Projection(None, 0)
        return Projection(round((self._total_bytes - first.total_bytes) / measured_s * MONTH_S / 1e6), int(measured_s))
