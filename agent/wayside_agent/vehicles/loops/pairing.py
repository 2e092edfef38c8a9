"""Turn the events of a lane's loops into vehicles, with speed and length where there are two loops."""

from wayside.formats.records import NO_FLAGS, Flag, Passage
from wayside_agent.drivers.loop import Loop
from wayside_agent.vehicles.loops.signature import LoopEvent


def _travel_s(lead: LoopEvent, trail: LoopEvent) -> float:
    """How long the front took from one loop to the other."""
    return trail.rise - lead.rise


class LoopPair:
    """Times in and out are the device's. An event that finds no partner is still a vehicle, flagged."""

    # Vehicle and loop together are at least this long, which bounds the travel time that a duration allows.
    MIN_SEEN_LENGTH_M = 1.5
    MAX_SPEED_M_S = 100.0
    MAX_WAIT_S = 30.0

    def __init__(self, loop: Loop, direction: int, patience_s: float) -> None:
        self.loop, self.direction, self._patience_s = loop, direction, patience_s
        self.leading: list[LoopEvent] = []
        self._trailing: list[LoopEvent] = []
        self._untimed: list[float] = []

    def add(self, channel: int, event: LoopEvent) -> list[Passage]:
        """The vehicle that this event completes, after any earlier ones that can now find no partner."""
        if self.loop.spacing_m is None:
            return [self._passage(event)]
        leads = channel == self.loop.channel
        own, others = (self.leading, self._trailing) if leads else (self._trailing, self.leading)
        if not others:
            own.append(event)
            return []
        pairs = [(event, other) if leads else (other, event) for other in others]
        fitting = [pair for pair in pairs if self._fits(*pair, self.loop.spacing_m)]
        if not fitting:
            own.append(event)
            return []
        lead, trail = min(fitting, key=lambda pair: _travel_s(*pair)) if len(fitting) > 1 else fitting[0]
        others.remove(trail if leads else lead)
        return [*self._give_up(before=lead.start), self._paired(lead, trail, self.loop.spacing_m)]

    def add_untimed(self, channel: int, times: tuple[float, ...]) -> list[Passage]:
        """Vehicles that a card counted between two polls. The leading loop's count is the lane's."""
        if channel != self.loop.channel:
            return []
        self._untimed = [*self._untimed, *times][-16:]
        return [Passage(time, self.loop.lane, self.direction, Flag.UNPAIRED_LOOP) for time in times]

    def awaits_partner(self) -> bool:
        return bool(self.leading or self._trailing)

    def expire(self, now: float, occupied: bool = False) -> list[Passage]:
        """Give up on partners that are overdue. While a loop is `occupied` the partner may be standing on it."""
        overdue = []
        for event in self.leading + self._trailing:
            wait_s = self.MAX_WAIT_S if occupied else min(event.duration_s, self.MAX_WAIT_S)
            if now > event.start + event.duration_s + wait_s + self._patience_s:
                overdue.append(event.start)
        return self._give_up(before=max(overdue) + 1e-6) if overdue else []

    def _give_up(self, before: float) -> list[Passage]:
        """A flagged vehicle for each waiting event that began before this time, unless it was counted untimed."""
        for event in [each for each in self._trailing if each.start < before] if self._untimed else ():
            if counted := [time for time in self._untimed if abs(time - event.start) < self.MAX_WAIT_S]:
                self._untimed.remove(counted[0])
                self._trailing.remove(event)
        if not self.awaits_partner():
            return []
        alone = sorted((each for each in self.leading + self._trailing if each.start < before), key=lambda e: e.start)
        self.leading = [each for each in self.leading if each.start >= before]
        self._trailing = [each for each in self._trailing if each.start >= before]
        return [self._passage(event, Flag.UNPAIRED_LOOP) for event in alone]

    def _fits(self, lead: LoopEvent, trail: LoopEvent, spacing_m: float) -> bool:
        longest_s = max(lead.duration_s, trail.duration_s) * spacing_m / self.MIN_SEEN_LENGTH_M
        return spacing_m / self.MAX_SPEED_M_S < _travel_s(lead, trail) < longest_s and trail.fall > lead.fall

    def _paired(self, lead: LoopEvent, trail: LoopEvent, spacing_m: float) -> Passage:
        """The vehicle with its speed and length.

        Speed is the mean of the front's and the rear's; length then holds under steady acceleration.
        A loop blurs each end of a vehicle over its own size, so edges timed at level e lie (0.5 - e) sizes outside it.
        """
        passage = self._passage(lead)
        speed_m_s = (spacing_m / _travel_s(lead, trail) + spacing_m / (trail.fall - lead.fall)) / 2
        seen_s = 2 / (1 / max(lead.fall - lead.rise, 1e-6) + 1 / max(trail.fall - trail.rise, 1e-6))
        passage.speed_kmh = min(speed_m_s, self.MAX_SPEED_M_S) * 3.6
        passage.length_m = min(speed_m_s, self.MAX_SPEED_M_S) * seen_s - (1 - 2 * lead.edge_level) * self.loop.size_m
        return passage

    def _passage(self, event: LoopEvent, flags: Flag = NO_FLAGS) -> Passage:
        return Passage(
            event.start,
            self.loop.lane,
            self.direction,
            event.flags | flags,
            device_time=event.start,
            duration_s=event.duration_s,
            signature=event.signature,
            signature_peak=event.peak,
        )
