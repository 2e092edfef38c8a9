"""When a lane's sensors are faulty. Each fault has a trigger and a separate rule for clearing.

The detector rules and their defaults are those that MnDOT's IRIS documents for main lanes. States are plain structs, so
that a restart resumes.
"""

from typing import Annotated

from msgspec import Meta, Struct

from wayside.config.keys import Positive
from wayside.config.toml_files import Settings
from wayside.durations import HOUR_S
from wayside.formats.records import INTERVAL_S

# Rounding leaves a covered loop a little short of 100%.
FULL_PCT = 99.9
# Each whole jump of this many points of occupancy adds an interval to the spike timer.
SPIKE_PCT = 25
Share = Annotated[float, Meta(gt=0, lt=1)]


class HealthSettings(Settings, kw_only=True):
    no_hits_h: Positive = 4.0
    chatter_count: Positive = 38
    locked_on_s: Positive = 120.0
    no_change_h: Positive = 24.0
    spike_timer_s: Positive = 60.0
    # How long chatter and a lock must stay away before the lane is trusted again. Spikes take an hour.
    clean_h: Positive = 24.0
    weight_drift: Share = 0.1
    read_rate_drop: Share = 0.4


class DetectorRules(Struct):
    """One lane's counts and occupancy. `active` holds, for each fault in force, how long it has been clean."""

    active: dict[str, float] = {}
    empty_s: float = 0.0
    chattering_s: float = 0.0
    full_s: float = 0.0
    unchanged_s: float = 0.0
    spike_timer_s: float = 0.0
    occupancy_pct: float | None = None
    was_in_queue: bool = False

    def update(
        self,
        count: float | None,
        occupancy_pct: float | None,
        seconds: float,
        settings: HealthSettings,
        one_lane: bool,
        in_queue: bool,
    ) -> None:
        """Take one interval of this length. No data moves no timer.

        In a queue loops do stand covered and occupancy does leap, so neither counts there.
        """
        clean_s = settings.clean_h * HOUR_S
        if count is not None:
            self.empty_s = 0.0 if count else self.empty_s + seconds
            self._judge("no_hits", self.empty_s >= settings.no_hits_h * HOUR_S, not count, seconds, 0)
            chatters = one_lane and count * INTERVAL_S / seconds >= settings.chatter_count
            self.chattering_s = self.chattering_s + seconds if chatters else 0.0
            self._judge("chatter", self.chattering_s > INTERVAL_S, chatters, seconds, clean_s)
        before, self.occupancy_pct = self.occupancy_pct, occupancy_pct
        if occupancy_pct is not None:
            full = occupancy_pct >= FULL_PCT and (not in_queue or "no_hits" in self.active)
            unchanged = occupancy_pct > 0 and occupancy_pct == before
            self.full_s = self.full_s + seconds if full else 0.0
            self._judge("locked_on", self.full_s >= settings.locked_on_s, full, seconds, clean_s)
            self.unchanged_s = self.unchanged_s + seconds if unchanged else 0.0
            self._judge("no_change", self.unchanged_s >= settings.no_change_h * HOUR_S, unchanged, seconds, 0)
            # The timer runs down in real time. The fall at a queue's end is no spike either.
            jumps = 0 if before is None or in_queue or self.was_in_queue else abs(occupancy_pct - before) // SPIKE_PCT
            self.was_in_queue = in_queue
            self.spike_timer_s = max(self.spike_timer_s + INTERVAL_S * jumps - seconds, 0)
            spiking = self.spike_timer_s > settings.spike_timer_s
            self._judge("occupancy_spikes", spiking, spiking, seconds, min(HOUR_S, clean_s))

    def _judge(self, name: str, triggered: bool, unclean: bool, seconds: float, clear_after_s: float) -> None:
        if triggered or (unclean and name in self.active):
            self.active[name] = 0.0
        elif name in self.active:
            self.active[name] += seconds
            if self.active[name] >= clear_after_s:
                del self.active[name]


class ControlChart(Struct):
    """A recent mean against the site's own first one, since fleets and cameras differ from road to road."""

    seen: Annotated[int, Meta(ge=0)] = 0
    baseline: float = 0.0
    recent: float = 0.0
    active: bool = False

    def update(self, value: float, window: int, limit: float, falls_only: bool = False) -> None:
        """The first two windows give the baseline. It trips at a relative change of `limit`, and clears at half."""
        self.seen += 1
        if self.seen <= 2 * window:
            self.baseline = self.recent = self.baseline + (value - self.baseline) / self.seen
        else:
            self.recent += (value - self.recent) / window
            size = -self.change if falls_only else abs(self.change)
            self.active = size > (limit / 2 if self.active else limit)

    @property
    def change(self) -> float:
        return self.recent / self.baseline - 1 if self.baseline else 0.0
