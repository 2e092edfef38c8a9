"""When a metered site sends its records and its status. Both wait their turn, unless something has gone wrong."""

import math
from collections.abc import Sequence
from typing import Any

from wayside.formats.records import FaultChange, Notice, RadarScan, Record
from wayside.formats.status import Status
from wayside.mqtt.schedule import SEND_EVERY_S, next_turn

# A message of this size crosses any link in one TCP segment.
ONE_PACKET_BYTES = 1200


class Allowance:
    """Lets trouble through at once, and keeps a flapping port from doing so all month."""

    AT_ONCE, THEN_EVERY_S = 10, 120.0

    def __init__(self) -> None:
        self._left, self._counted_at = float(self.AT_ONCE), -math.inf

    def take(self, now: float) -> bool:
        self._left = min(self._left + max(now - self._counted_at, 0.0) / self.THEN_EVERY_S, self.AT_ONCE)
        self._counted_at = now
        if allowed := self._left >= 1:
            self._left -= 1
        return allowed


class Turns:
    """Times are the agent's time of day."""

    # Driving alerts are drawn from scans, so a scan that shows something waits only for the next one or two.
    SCAN_WAIT_S = 1.0

    def __init__(self, site: str) -> None:
        self._site, self._due, self._notices = site, -math.inf, Allowance()

    def added(self, records: Sequence[Record], now: float) -> None:
        for record in records:
            hurries = isinstance(record, Notice) and self._due > now and self._notices.take(now)
            if hurries or isinstance(record, FaultChange):
                self._due = -math.inf
            elif isinstance(record, RadarScan) and record.plots:
                self._due = min(self._due, now + self.SCAN_WAIT_S)

    def take(self, now: float) -> bool:
        """True if all that waits should be sent now. A clock that has stepped back does not put that off."""
        if now < self._due <= now + SEND_EVERY_S:
            return False
        self._due = next_turn(self._site, now)
        return True


class StatusTurns:
    """Records are the heartbeat, so the status goes only when it has news. Times are seconds on a steady clock."""

    # For its counters; and while no records get through, within the two minutes after which a site is called silent.
    EVERY_S, UNCONFIRMED_EVERY_S = 600.0, 60.0
    # The backlog at which a dashboard speaks of one.
    LONG_BACKLOG = 2000

    def __init__(self) -> None:
        self._sent_at, self._changes = -math.inf, Allowance()
        self._faults: Any = None
        self._condition: Any = None

    def is_due(self, status: Status, now: float) -> bool:
        if status.details["broker_problem"]:
            return False
        confirmed_s_ago = status.details["confirmed_s_ago"]
        is_confirmed = confirmed_s_ago is not None and confirmed_s_ago < self.UNCONFIRMED_EVERY_S
        if now - self._sent_at >= (self.EVERY_S if is_confirmed else self.UNCONFIRMED_EVERY_S):
            return True
        if status.details.get("health") != self._faults:
            return True
        return self._condition_of(status) != self._condition and self._changes.take(now)

    def sent(self, status: Status, now: float) -> None:
        self._sent_at, self._faults, self._condition = now, status.details.get("health"), self._condition_of(status)

    def _condition_of(self, status: Status) -> list[Any]:
        """What someone would act on, without the counters that change all the time."""
        details = status.details
        return [
            [details.get(name) for name in ("clock", "disk_problem", "delivery_problem", "plate_key")],
            [details["backlog"] > self.LONG_BACKLOG, details["dropped"] > 0, "other_owners" in details],
            [(device["up"], bool(device["problem"])) for device in details["devices"].values()],
        ]
