"""What an agent knows of its aggregator: whether it confirms records, and when it has restarted.

A region repeats its status every 10 s, which costs more than an empty road's records. Confirmations say as much while
they come, so the agent reads the status only when it connects, when they stop, and when they come from a new start.
"""

import logging
import time
from contextlib import suppress
from typing import Annotated, Any

import msgspec

from wayside.config.keys import SiteSettings
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.formats.status import decode_status
from wayside.mqtt.certificates import silence_cause
from wayside.mqtt.link import Connected, Link, Message
from wayside_agent.outbound.uplink import Uplink

log = logging.getLogger(__name__)

# Records that are unconfirmed for this long while the broker is there are worth a look at the region's status, and
# then a warning.
OVERDUE_S, UNCONFIRMED_S = 2.0, 8.0
_Days = Annotated[float, msgspec.Meta(gt=0)]


class Upstream:
    def __init__(self, settings: SiteSettings, link: Link, uplink: Uplink) -> None:
        self._settings, self._link, self._uplink = settings, link, uplink
        # Why records are not confirmed, in words for a technician.
        self.problem: str | None = None
        # For how long records have been with the broker, and not on a slow link to it, with none confirmed.
        self._waited_s, self._watched_at = 0.0, time.monotonic()
        # The aggregator's instance and connection, by its status; and its start, by its confirmations.
        self._aggregator: tuple[str, Any] | None = None
        self._receiver: int | None = None
        self._listening, self._just_connected, self._heard_online = True, True, False
        self._listening_since = self._watched_at

    def hear(self, item: Message | Connected) -> bool:
        """Take a new connection or the region's status. True if the broker or the aggregator has come back.

        The uplink then sends again at once, instead of waiting to time out.
        """
        if isinstance(item, Connected):
            self._listening, self._just_connected, self._heard_online = True, True, False
            self._listening_since = time.monotonic()
        elif not self._has_restarted(item):
            return False
        self._uplink.restart()
        return True

    def watch(self, now: float) -> None:
        """Call at every tick. A broker that refuses our messages says nothing, so silence is the only sign."""
        before, self._watched_at, waited_before_s = self._watched_at, now, self._waited_s
        if not self._link.connected or not self._uplink.own_backlog or self._uplink.confirmed_at > before:
            self._waited_s = 0.0
        elif not self._link.busy:
            self._waited_s += now - before
        if self._waited_s < UNCONFIRMED_S:
            self.problem = None
        elif self.problem is None:
            self.problem = silence_cause(self._settings)
            log.warning("%s", self.problem)
        receiver = None if self._uplink.confirmation is None else self._uplink.confirmation.receiver
        is_new_start, self._receiver = receiver != self._receiver, receiver
        if not self._listening and (is_new_start or waited_before_s < OVERDUE_S <= self._waited_s):
            self._listening, self._just_connected, self._heard_online, self._listening_since = True, False, False, now
            self._link.listen(topics.region_status(self._settings.region), True)
        elif self._listening and self._has_heard_enough():
            self._listening = False
            self._link.listen(topics.region_status(self._settings.region), False)

    def _has_heard_enough(self) -> bool:
        """The first release's confirmations do not show a restart, so only a metered site does without its status."""
        is_confirming = self._uplink.confirmed_at > self._listening_since and self._waited_s < OVERDUE_S
        return self._heard_online and (self._settings.metered or (is_confirming and self._receiver is not None))

    def _has_restarted(self, message: Message) -> bool:
        try:
            status = decode_status(message.payload)
        except WaysideError:
            return False
        before, self._aggregator = self._aggregator, (status.instance, status.details.get("connection"))
        with suppress(msgspec.ValidationError):
            self._uplink.hear_pseudonym_days(msgspec.convert(status.details.get("pseudonym_days"), _Days))
        self._heard_online = status.state == "online"
        if not self._heard_online or before == self._aggregator:
            return False
        if before is not None and before[0] != status.instance:
            self._uplink.ask_again()
        # The retained one comes with every connection, and that has started the sending again already.
        return not (message.retained and self._just_connected)
