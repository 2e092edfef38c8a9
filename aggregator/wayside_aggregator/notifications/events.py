"""What someone is told, and how several such things become one message."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

import msgspec

from wayside.config.keys import Notify, NotifyKind, NotifyLevel
from wayside_aggregator.summaries.calendar import local

LEVELS: tuple[NotifyLevel, ...] = get_args(NotifyLevel)
# More lines than this are not read on a phone at night. A webhook gets every event all the same.
MAX_LINES = 15
_PLURALS = {
    "driving": "driving alerts",
    "convoy": "convoys",
    "queue": "queues",
    "site": "about sites",
    "feed": "about feeds",
    "region": "about the aggregator",
}


class Event(msgspec.Struct, kw_only=True):
    """It holds no pseudonym. `id` is the same if the event is ever sent twice."""

    id: str
    kind: NotifyKind
    level: NotifyLevel
    time: float
    text: str
    # The site, feed or road.
    place: str | None
    # For a site, a feed or the region: "down" or "back".
    state: str | None = None
    # Its part of the dashboard's address.
    view: str

    def is_wanted_by(self, target: Notify) -> bool:
        return self.kind in target.kinds and LEVELS.index(self.level) >= LEVELS.index(target.level)


def event_id(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


class Message(msgspec.Struct):
    region: str
    title: str
    text: str
    level: NotifyLevel
    events: list[dict[str, Any]]
    # Events that a full queue had to drop since the last message.
    dropped: int


def compose(region: str, zone: str, target: Notify, events: Sequence[Event], dropped: int = 0) -> Message:
    """The most urgent events are listed, in the order in which they happened."""
    kinds = Counter(event.kind for event in events)
    summary = ", ".join(f"{_PLURALS[kind]}: {count}" for kind, count in kinds.most_common())
    urgent = sorted(range(len(events)), key=lambda place: -LEVELS.index(events[place].level))
    listed = [events[place] for place in sorted(urgent[:MAX_LINES])]
    lines = [f"{local(max(event.time, 0), zone):%a %H:%M %Z} {event.text}" for event in listed]
    if len(events) > len(listed):
        lines.append(f"... and {len(events) - len(listed):,} more")
    if dropped:
        lines.append(f"{dropped:,} earlier events were dropped, as they could not be sent for too long")
    if target.dashboard_url is not None:
        lines.append(_link(target.dashboard_url, events[0].view if len(events) == 1 else "attention"))
    return Message(
        region=region,
        title=f"Wayside {region}: {events[0].text if len(events) == 1 else f'{len(events):,} events ({summary})'}",
        text="\n".join(lines),
        level=events[urgent[0]].level,
        events=[_plain(event, target) for event in events],
        dropped=dropped,
    )


def _link(dashboard_url: str, view: str) -> str:
    return f"{dashboard_url.rstrip('/')}/#{view}"


def _plain(event: Event, target: Notify) -> dict[str, Any]:
    fields = msgspec.structs.asdict(event)
    view = fields.pop("view")
    return fields | {"link": target.dashboard_url and _link(target.dashboard_url, view)}
