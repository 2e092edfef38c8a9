"""Settle between regions who has a truck that left a shared site, where its road forks into both.

Each region tells its neighbours of such matches, and withdraws its own where theirs is the likelier.
"""

import functools
import json

import msgspec

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.base import Context
from wayside_aggregator.analyses.matching import queries
from wayside_aggregator.analyses.matching.network import SiteNetwork
from wayside_aggregator.analyses.matching.trips import Trips

CLAIMS_VERSION = 1


class _Message(msgspec.Struct):
    version: int
    # Rows of truck_claims.
    claims: list[tuple[float, str, str, float]]


class Claims:
    def __init__(self, context: Context, network: SiteNetwork, trips: Trips) -> None:
        self._context, self._network, self._trips, self._db = context, network, trips, context.store.db
        settings = context.settings
        shared = {site for neighbour in settings.neighbours for site in neighbour.share_sites}
        self._boundary = {
            place
            for place, site in network.places.items()
            if site.name in shared or site.region not in (None, settings.region)
        }

    @functools.cached_property
    def _beyond_boundary(self) -> str:
        """The places that a truck can reach from a shared site, as a JSON list. Only their matches can be claimed."""
        places = self._network.places if self._boundary else ()
        return json.dumps([place for place in places if not self._boundary.isdisjoint(self._network.ways_to(place))])

    def send(self, hour: int) -> None:
        """The whole hour goes each time that it changes, so a lost message is made good by the next."""
        if not self._context.settings.neighbours:
            return
        rows = self._db.execute(queries.CLAIMABLE, (self._beyond_boundary, hour * HOUR_S, (hour + 1) * HOUR_S))
        if claims := [row for row in rows if row[1] in self._boundary]:
            for neighbour in self._context.settings.neighbours:
                self._context.send_to_neighbour(
                    neighbour.region, msgspec.msgpack.encode(_Message(CLAIMS_VERSION, claims))
                )

    def receive(self, payload: bytes) -> None:
        try:
            message = msgspec.msgpack.decode(payload, type=_Message)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return
        claims = [
            each for each in message.claims if each[1] in self._boundary and abs(each[0]) < 1e12 and 0 <= each[3] <= 1
        ]
        if claims and message.version == CLAIMS_VERSION:
            self._context.store.put("truck_claims", claims)
            self.enforce(min(claims)[0])

    def enforce(self, since: float) -> None:
        """On a tie the site that is later in the alphabet keeps the truck."""
        for down_id, own, theirs in self._db.execute(queries.OUTCLAIMED, (self._beyond_boundary, since)).fetchall():
            if not self._network.in_line(own, theirs):
                self._trips.withdraw(down_id)
