"""The time that a service has reason to believe: what it last knew, and how long it has really run since.

Whatever deletes goes by this, and never by the clock alone. While the two differ the clock is in dispute. That ends
when the clock comes back, when it has kept its new time for as long as it leapt, or when someone vouches for it.
"""

import msgspec
from msgspec.structs import replace

from wayside.durations import DAY_S, HOUR_S

# A smaller difference is drift, or a restart, and the clock is followed.
DRIFT_S = 60.0
# A larger one that no time switched off explains is a leap, of which people are told.
LEAP_S = HOUR_S
# A machine may be off for this long, and nobody is told. Deleting still waits.
USUAL_OUTAGE_S = 7 * DAY_S
# Plates and pseudonyms wait this long for a dispute to end: a weekend, in which to mend the clock.
PRIVATE_HOLD_S = 3 * DAY_S


class EarnedTime(msgspec.Struct, frozen=True):
    """Plain data, to be saved. Each method takes the clock's reading as `now`."""

    time: float
    # By how much the clock was last ahead of `time`, and how much of that passes for time switched off.
    ahead_s: float = 0.0
    outage_s: float = 0.0
    # Running time since the clock last leapt, and since it last agreed.
    kept_s: float = 0.0
    disputed_s: float = 0.0

    def after_start(self, now: float) -> "EarnedTime":
        """Nothing is earned while switched off."""
        ahead_s = now - self.time
        if abs(ahead_s) <= DRIFT_S:
            return EarnedTime(now)
        if not self.has_leapt and self.ahead_s - DRIFT_S <= ahead_s <= USUAL_OUTAGE_S:
            return replace(self, ahead_s=ahead_s, outage_s=max(ahead_s, 0.0))
        return self.after_running(now, 0.0)

    def after_running(self, now: float, ran_s: float) -> "EarnedTime":
        """`ran_s` is measured by a clock that cannot jump."""
        time = self.time + ran_s
        ahead_s = now - time
        kept_s = self.kept_s + ran_s if abs(ahead_s - self.ahead_s) <= DRIFT_S else 0.0
        if abs(ahead_s) <= max(DRIFT_S, kept_s):
            return EarnedTime(now)
        return EarnedTime(time, ahead_s, self.outage_s, kept_s, self.disputed_s + ran_s)

    @property
    def has_leapt(self) -> bool:
        return not -LEAP_S <= self.ahead_s <= self.outage_s + LEAP_S

    def earliest(self, now: float) -> float:
        """It is at least this late, so what is due by then may go."""
        return min(now, self.time)

    def latest(self, now: float) -> float:
        """It is no later than this, so what is dated after it is dated wrongly."""
        return max(now, self.time)

    def for_privacy(self, now: float) -> float:
        """The time by which plates and pseudonyms expire, which a dispute holds back only for so long."""
        return self.latest(now) if self.disputed_s >= PRIVATE_HOLD_S else self.earliest(now)
