"""Line up one lane's sightings for its joiner, and keep apart those whose vehicle is in doubt.

The most believed device that is reporting is the reference, and each other is paired with it. While all are as
configured, sightings pass straight through. Otherwise each waits until the latest device has had its say.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from statistics import median

from msgspec import Struct

from wayside_agent.drivers.base import Sensor
from wayside_agent.vehicles.joining import LaneJoiner, speed_m_s
from wayside_agent.vehicles.lags.pairing import Fit, Pairing, Seen
from wayside_agent.vehicles.lags.search import MAX_LAG_S
from wayside_agent.vehicles.sightings import Sighting, Source


class Share(Struct):
    """How many of about the last VEHICLES a device saw, its reference saw, and were joined from both."""

    own: float = 0.0
    reference: float = 0.0
    joined: float = 0.0

    @property
    def possible(self) -> float:
        return min(self.own, self.reference)


class LaneLags:
    VEHICLES = 100
    # A reference gives way when the others have made this many sightings since its last.
    MAX_UNSEEN = 60
    # Beyond the longest recent lag, for one that is longer still.
    SPARE_S = 1.0
    # Stamps may be cut to the second.
    STAMP_STEP_S = 1.0

    def __init__(self, sources: Sequence[Source], hold_s: float, window_s: float, saved: Mapping[str, Fit]) -> None:
        """`saved` is what `fits` gave before a restart."""
        self._sources, self._hold_s, self._window_s, self._saved = sources, hold_s, window_s, dict(saved)
        self._seen: defaultdict[int, deque[Seen]] = defaultdict(lambda: deque(maxlen=2 * Pairing.HISTORY))
        self._speed_m_s = LaneJoiner.FREE_FLOW_M_S
        # Sightings are numbered. These are the reference's last, and the last that came late or out of order.
        self._number, self._reference_number, self._unruly_number = 0, 0, -self.VEHICLES
        self._reference: Source | None = None
        self.pairings: dict[int, Pairing] = {}
        self.shares: defaultdict[int, Share] = defaultdict(Share)
        self.held: list[tuple[Sighting, Seen]] = []
        self.wait_s = 0.0

    def add(self, sighting: Sighting, now: float) -> None:
        source, passage, history = self._sources[sighting.device], sighting.passage, self._seen[sighting.device]
        self._speed_m_s = max(speed_m_s(sighting) or self._speed_m_s, LaneJoiner.MIN_SPEED_M_S)
        self.held.append((sighting, seen := Seen(passage.time, passage.device_time, now, self._speed_m_s)))
        late_s = now - seen.time - source.settings.delay_s
        if source.sensor != Sensor.CAMERA:
            late_s -= LaneJoiner.CLEARING_M / seen.speed_m_s
        if late_s > MAX_LAG_S:  # a backlog, whose partners are long gone
            return
        self._number += 1
        if late_s > self._hold_s or (history and seen.time < history[-1].time - self._window_s / 2):
            self._unruly_number = self._number
        history.append(seen)
        reference = self._choose_reference(source)
        if source.sensor != reference.sensor:
            if source.index not in self.pairings:
                apart_m = source.settings.offset_m - reference.settings.offset_m
                fit = self._saved.pop(_name(source, reference), None) or self._first_fit(source, seen)
                self.pairings[source.index] = Pairing(self._seen[reference.index], apart_m, self._window_s, fit)
            self.pairings[source.index].add(seen)
        self.wait_s = self._needed_wait_s()

    def release(self, now: float) -> tuple[list[Sighting], list[Sighting]]:
        """Of the sightings that need wait no longer, those to join and those to keep apart."""
        ready: list[Sighting] = []
        apart: list[Sighting] = []
        held, self.held = self.held, []
        for sighting, seen in held:
            pairing = self.pairings.get(sighting.device)
            if self.wait_s and now < (pairing.fit.time_of(seen) if pairing else seen.time) + self.wait_s:
                self.held.append((sighting, seen))
            elif pairing is None or pairing.fit.state in ("assumed", "configured"):
                ready.append(sighting)
            else:
                (ready if self._line_up(sighting, seen, pairing) else apart).append(sighting)
        return ready, apart

    def note(self, vehicle: Sequence[Sighting]) -> None:
        """These sightings were given out as one vehicle."""
        devices = [each.device for each in vehicle]
        has_reference = self._reference is not None and self._reference.index in devices
        for device in self.pairings:
            share, is_own = self.shares[device], device in devices
            # Only the scarcer device's vehicles age the counts, so that they stand still while either is down.
            is_scarcer = is_own if share.own <= share.reference else has_reference
            kept = 1 - is_scarcer / self.VEHICLES
            share.own = min(kept * share.own + is_own, self.VEHICLES)
            share.reference = min(kept * share.reference + has_reference, self.VEHICLES)
            share.joined = kept * share.joined + (is_own and has_reference)

    def timing(self, device: int) -> tuple[float, float | None] | None:
        """A device's lag, and how far its clock is ahead, both beside the reference. None unless they are known."""
        pairing, delay_s = self.pairings[device], self._sources[device].settings.delay_s
        if pairing.fit.state in ("assumed", "doubt"):
            return None
        times = [(each, pairing.fit.time_of(each)) for each in pairing.seen]
        ahead_s = [each.stamp - time for each, time in times if each.stamp is not None]
        return delay_s + median(each.time - time for each, time in times), median(ahead_s) if ahead_s else None

    def fits(self) -> dict[str, Fit]:
        if (reference := self._reference) is None:
            return self._saved
        return self._saved | {_name(self._sources[each], reference): own.fit for each, own in self.pairings.items()}

    def _choose_reference(self, source: Source) -> Source:
        reference = self._reference
        is_gone = self._number - self._reference_number > self.MAX_UNSEEN
        if reference is None or source.sensor < reference.sensor or (is_gone and source.sensor != Sensor.CAMERA):
            self._saved, self.pairings = self.fits(), {}
            self.shares.clear()
            self._reference = reference = source
        if source is reference:
            self._reference_number = self._number
        return reference

    def _first_fit(self, source: Source, seen: Seen) -> Fit:
        """A camera whose stamps are some seconds old is late or has a slow clock. Only the traffic can say which."""
        old_s = 0.0 if seen.stamp is None or source.sensor != Sensor.CAMERA else seen.time - seen.stamp
        is_whole = seen.stamp is not None and seen.stamp % 1 == 0
        return Fit("doubt" if self._window_s + is_whole * self.STAMP_STEP_S < old_s <= MAX_LAG_S else "assumed")

    def _needed_wait_s(self) -> float:
        """How long after a vehicle passed every device has reported it, and any that it could be taken for."""
        states = [pairing.fit.state for pairing in self.pairings.values()]
        if "doubt" in states:
            return MAX_LAG_S + max(source.settings.delay_s for source in self._sources)
        is_unruly = self._number - self._unruly_number < self.VEHICLES
        if self._reference is None or not ("learned" in states or (states and is_unruly)):
            return 0.0
        lags_s = [each.arrival - each.time for each in self._seen[self._reference.index]]
        for pairing in self.pairings.values():
            lags_s += [each.arrival - pairing.fit.time_of(each) + 2 * pairing.fit.width_s for each in pairing.seen]
        return min(max(lags_s) + self.SPARE_S, LaneJoiner.MAX_WAIT_S)

    def _line_up(self, sighting: Sighting, seen: Seen, pairing: Pairing) -> bool:
        """Move a sighting to its vehicle's time. False if it is of one of the reference's, but of which is in doubt."""
        assert self._reference is not None
        if (partner := pairing.partner(seen)) is not None:
            sighting.passage.time, sighting.offset_m = partner.time, self._reference.settings.offset_m
            return True
        sighting.passage.time = pairing.fit.time_of(seen)
        if sighting.sensor != Sensor.CAMERA and pairing.fit.state == "learned":
            return not pairing.choices(seen)
        return all(abs(each.time - seen.time) > MAX_LAG_S for each in self._seen[self._reference.index])


def _name(source: Source, reference: Source) -> str:
    """A fit holds only for the settings under which it was learned."""
    return " after ".join(
        f"{each.name} ({each.settings.delay_s:g} s, {each.settings.offset_m:g} m)" for each in (source, reference)
    )
