"""Make one passage of a camera's repeated reads of one vehicle. Plate text does not leave this module."""

from dataclasses import dataclass, field
from difflib import SequenceMatcher

from wayside.config.plate_keys import Keys
from wayside.formats.records import NO_FLAGS, Flag, Passage
from wayside_agent.drivers.base import PlateRead
from wayside_agent.drivers.camera import CameraDevice
from wayside_agent.vehicles.pseudonyms import fold, pseudonym


@dataclass(eq=False)
class _Transit:
    passage: Passage
    camera_id: str | None
    last: float
    votes: dict[str, int] = field(default_factory=dict)
    confidences: dict[str, float] = field(default_factory=dict)
    reported: bool = False


class PlateMerger:
    """A vehicle is reported once its reads pause, and stays known while they go on, so a parked car counts once."""

    # Another spelling this soon is a misread; later it is the next truck of a fleet with consecutive plates.
    MISREAD_S = 0.6
    MISREAD_SIMILARITY = 0.65
    # Vote for no longer than this, so that the plate is in time to join its vehicle.
    MAX_VOTING_S = 2.0
    # More than any camera has in view; only noise makes this many.
    MAX_TRANSITS = 256

    def __init__(self, settings: CameraDevice, key: bytes) -> None:
        self._settings, self._keys = settings, Keys(key)
        self._known_by_id_s = max(settings.repeat_s, settings.transit_memory_s)
        self._transits: list[_Transit] = []

    def add(self, read: PlateRead, time: float, flags: Flag = NO_FLAGS) -> list[Passage]:
        settings = self._settings
        lane = read.lane if read.lane is not None else 1 if settings.lane is None else settings.lane
        text = fold(read.text or "")
        for transit in reversed(self._transits):
            if self._same(transit, read, text, time, lane):
                break
        else:
            passage = Passage(time, lane, settings.direction, flags, device_time=read.stamp, plate_reads=0)
            self._transits.append(transit := _Transit(passage, read.transit, time))
        transit.last = max(transit.last, time)
        if text and not transit.reported:
            transit.passage.plate_reads = (transit.passage.plate_reads or 0) + 1
            transit.votes[text] = transit.votes.get(text, 0) + 1 + round(1000 * (read.confidence or 0))
            if read.confidence is not None:
                transit.confidences[text] = max(read.confidence, transit.confidences.get(text, 0))
        if len(self._transits) <= self.MAX_TRANSITS:
            return []
        self._transits.remove(longest_gone := min(self._transits, key=lambda each: each.last))
        return self._report(longest_gone)

    def knows_vehicles(self) -> bool:
        return bool(self._transits)

    def expire(self, now: float) -> list[Passage]:
        """Vehicles whose reads have paused, in each lane's order, on which joining relies."""
        passages, voting, known = [], set(), []
        for transit in self._transits:
            if not transit.reported:
                paused = now - transit.last > self.MISREAD_S or now - transit.passage.time > self.MAX_VOTING_S
                if paused and transit.passage.lane not in voting:
                    passages += self._report(transit)
                else:
                    voting.add(transit.passage.lane)
            known_s = self._settings.repeat_s if transit.camera_id is None else self._known_by_id_s
            if not transit.reported or now - transit.last <= known_s:
                known.append(transit)
        self._transits = known
        return passages

    def _same(self, transit: _Transit, read: PlateRead, text: str, time: float, lane: int) -> bool:
        if read.transit is not None and read.transit == transit.camera_id:
            return True
        if not text:
            return False  # two no-reads may be two vehicles
        pause_s = abs(time - transit.last)
        if text in transit.votes:
            return pause_s <= self._settings.repeat_s
        if pause_s > self.MISREAD_S or lane != transit.passage.lane:
            return False
        return any(SequenceMatcher(None, text, seen).ratio() >= self.MISREAD_SIMILARITY for seen in transit.votes)

    def _report(self, transit: _Transit) -> list[Passage]:
        if transit.reported:
            return []
        transit.reported = True
        if not transit.votes:
            transit.passage.flags |= Flag.NO_READ
            return [transit.passage]
        # The first read is often the worst, so a tie goes to the later spelling.
        best = max(reversed(transit.votes), key=transit.votes.__getitem__)
        transit.passage.pseudonym = pseudonym(self._keys.at(transit.passage.time), best)
        transit.passage.plate_confidence = transit.confidences.get(best)
        return [transit.passage]
