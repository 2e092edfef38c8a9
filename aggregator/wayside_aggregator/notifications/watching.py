"""Find what is news to one target: alerts that it has not been told, new queues, and sites going down or coming back.

It compares the database with its own memory, so nothing is missed that happened while it was not running.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

import msgspec

from wayside.config.keys import Notify, NotifyKind
from wayside_aggregator.analyses.behaviour import queries as driving
from wayside_aggregator.analyses.convoys import queries as convoys
from wayside_aggregator.analyses.density.queries import NEXT_TIME, QUEUES_BETWEEN
from wayside_aggregator.notifications.events import LEVELS, Event, event_id
from wayside_aggregator.reports.moment import latest
from wayside_aggregator.reports.sites import SiteHealth
from wayside_aggregator.storage.reader import Reader, Row

# An alert in a backlog that is older than this is history, and not news.
NEWS_S = 86_400.0
# A queue this near to where one stood this recently is the same queue, so one that comes and goes is told once.
SAME_QUEUE_KM, SAME_QUEUE_S = 0.5, 900.0
# Of the `queues` table, in one look.
MAX_QUEUE_S = 3600.0


class KnownQueue(msgspec.Struct):
    road: str
    from_km: float
    to_km: float
    seen: float

    def continues_as(self, row: Row) -> bool:
        near = row["from_km"] - SAME_QUEUE_KM <= self.to_km and self.from_km <= row["to_km"] + SAME_QUEUE_KM
        return bool(self.road == row["road"] and near and row["time"] - self.seen <= SAME_QUEUE_S)


class Memory(msgspec.Struct):
    # Event time, at the last look.
    reached: float
    queues_reached: float
    # The time of each alert that was told, by its event's id.
    alerts: dict[str, float] = {}
    queues: list[KnownQueue] = []
    # The sites and feeds that were told to be down.
    down: list[str] = []
    # The aggregator's own problems that were told, by their subject.
    troubles: list[str] = []


class Watcher:
    def __init__(self, target: Notify, reader: Reader, saved: Any | None) -> None:
        """A new target is not told the alerts that are there already, but is told what is queued or down."""
        self._target = target
        # By the steady clock. It starts again with the aggregator, whose absence made every site look silent.
        self._down_since: dict[str, float] = {}
        if saved is None:
            self.memory = Memory(reached := latest(reader), reached - 60)
            list(self._alerts(reader))
        else:
            self.memory = msgspec.convert(saved, Memory)

    def of_traffic(self, reader: Reader) -> list[Event]:
        return [event for event in (*self._alerts(reader), *self._queues(reader)) if event.is_wanted_by(self._target)]

    def of_sites(self, health: Sequence[SiteHealth], feeds: Sequence[str], now: float, steady: float) -> list[Event]:
        events, told = [], set(self.memory.down)
        self._down_since = {s.site: self._down_since.get(s.site, steady) for s in health if s.state != "online"}
        for site in health:
            kind: NotifyKind = "feed" if site.site in feeds else "site"
            name = f"{kind.capitalize()} {site.site}"
            if site.state == "online" and site.site in told:
                told.remove(site.site)
                state, text = "back", f"{name} is back"
            elif (
                site.site not in told and steady - self._down_since.get(site.site, float("inf")) >= self._target.down_s
            ):
                told.add(site.site)
                state, text = "down", f"{name} is down ({site.state})"
            else:
                continue
            view = f"site?choice={quote(site.site)}" if kind == "site" else "sites"
            named = event_id(kind, site.site, state, now)
            events.append(
                Event(
                    id=named,
                    kind=kind,
                    level="Investigate",
                    time=now,
                    text=text,
                    place=site.site,
                    state=state,
                    view=view,
                )
            )
        # A retired site is in neither state.
        self.memory.down = sorted(told & {site.site for site in health})
        return [event for event in events if event.is_wanted_by(self._target)]

    def of_region(self, problems: Mapping[str, str | None], now: float) -> list[Event]:
        """Each subject, such as `clock`, is told once when it has a problem, and once when that is over."""
        events = []
        for subject, problem in problems.items():
            if (problem is not None) != (subject in self.memory.troubles):
                state, text = ("down", problem) if problem else ("back", f"The aggregator's {subject} is sound again")
                about: dict[str, Any] = {"id": event_id(subject, state, now), "text": text, "state": state}
                events.append(Event(kind="region", level="Respond", time=now, place=None, view="sites", **about))
        self.memory.troubles = [subject for subject, problem in problems.items() if problem is not None]
        return [event for event in events if event.is_wanted_by(self._target)]

    def _alerts(self, reader: Reader) -> Iterator[Event]:
        """An alert whose level rises is told again."""
        memory, reached = self.memory, latest(reader)
        start = min(memory.reached, reached) - NEWS_S
        rows = reader.rows(driving.ALERTS_SINCE, start) + reader.rows(convoys.ALERTS_SINCE, start)
        for row in sorted(rows, key=lambda row: row["time"]):
            level = row.get("level", "Investigate")
            if level in LEVELS and (named := event_id(row["id"], level)) not in memory.alerts:
                memory.alerts[named] = row["time"]
                yield _of_alert(named, row)
        memory.reached = reached
        memory.alerts = {named: time for named, time in memory.alerts.items() if time >= start - NEWS_S}

    def _queues(self, reader: Reader) -> Iterator[Event]:
        memory = self.memory
        if memory.queues_reached > memory.reached + NEWS_S:  # the analyses have come back from the future
            memory.queues_reached, memory.queues = memory.reached, []
        after = max(memory.queues_reached, memory.reached - NEWS_S)
        first = reader.value(NEXT_TIME.format(table="queues"), after, memory.reached + NEWS_S)
        for row in reader.rows(QUEUES_BETWEEN, first, first + MAX_QUEUE_S) if first is not None else ():
            memory.queues_reached = row["time"]
            if known := next((queue for queue in memory.queues if queue.continues_as(row)), None):
                # It may have split in two at this time.
                parts = [known.from_km, known.to_km] * (known.seen == row["time"]) + [row["from_km"], row["to_km"]]
                known.from_km, known.to_km, known.seen = min(parts), max(parts), row["time"]
            elif row["length_km"] >= self._target.queue_km:
                memory.queues.append(KnownQueue(row["road"], row["from_km"], row["to_km"], row["time"]))
                yield _of_queue(row)
        memory.queues = [queue for queue in memory.queues if memory.queues_reached - queue.seen <= SAME_QUEUE_S]


def _of_alert(named: str, row: Mapping[str, Any]) -> Event:
    """A convoy's own id is left out, since it derives from its vehicles."""
    about = {"id": named, "time": row["time"], "place": row["site"]}
    if "size" in row:
        text, view = f"{row['size']} vehicles travel together at {row['site']}", f"alerts?at={row['time'] + 1:.0f}"
        return Event(kind="convoy", level="Investigate", text=text, view=view, **about)
    text = f"{row['level']}: {row['pattern']} at {row['site']}, {row['speed_kmh']:.0f} km/h"
    return Event(kind="driving", level=row["level"], text=text, view=f"alerts?choice={quote(row['id'])}", **about)


def _of_queue(row: Row) -> Event:
    where = f"on {row['road']} up to km {row['to_km']:.1f}"
    return Event(
        id=event_id("queue", row["road"], row["time"], row["from_km"]),
        kind="queue",
        level="Monitor",
        time=row["time"],
        text=f"Queue of {row['length_km']:.1f} km {where}, at {row['speed_kmh']:.0f} km/h",
        place=row["road"],
        view=f"road?at={row['time']:.0f}&choice={quote(row['road'])}",
    )
