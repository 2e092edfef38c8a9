"""When a metered site sends: every 15 s, at a moment of its own, so that a region's sites do not all send together."""

import hashlib

# Half an interval. An empty road then sends once for each interval, and a batch that is lost and sent again still
# arrives well within the 60 s for which a region waits for a site.
SEND_EVERY_S = 15.0


def phase_s(site: str) -> float:
    """How long after each multiple of SEND_EVERY_S the site's turn comes."""
    return int.from_bytes(hashlib.sha256(site.encode()).digest()[:4]) / 2**32 * SEND_EVERY_S


def next_turn(site: str, now: float) -> float:
    """The time of the site's first turn after `now`."""
    phase = phase_s(site)
    turn = (now - phase) // SEND_EVERY_S + 1
    time = turn * SEND_EVERY_S + phase
    return time if time > now else (turn + 1) * SEND_EVERY_S + phase  # rounding, where `now` is itself a turn
