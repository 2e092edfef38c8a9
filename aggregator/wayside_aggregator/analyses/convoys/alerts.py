"""Turn declared pairs into stored convoys and alerts, once each, whichever region or run declares them.

The database is the only memory, so a restart or a second look at late reads repeats nothing. A region alerts only on a
read at its own site, and then claims the pair from its neighbours, who store it under the same id and stay quiet. A
claim names a pair by a digest, so it shows a neighbour no pseudonym that it does not have.
"""

import hashlib
from typing import Annotated

import msgspec

from wayside_aggregator.analyses.base import Context
from wayside_aggregator.analyses.convoys.evidence import Declared
from wayside_aggregator.analyses.convoys.queries import CONVOY, SIGHTINGS
from wayside_aggregator.analyses.convoys.reads import SAME_TRIP_S
from wayside_aggregator.analyses.convoys.strangers import KINDS
from wayside_aggregator.storage.rows import by_name
from wayside_aggregator.storage.schema import TableSpec

CLAIMS_VERSION = 1
MAX_CLAIMS = 1000
_PAIR = {"convoy": str, "pair": str}
TABLES = {
    # `region` raised the alert. A convoy that turned out to be part of another names it in `merged_into`.
    "convoys": TableSpec(
        {"id": str, "time": float, "last_seen": float, "region": str, "site": str, "size": int, "vehicles": str}
        | {"log_ratio": float, "merged_into": str, "expected_false_per_day": float},
        ["id"],
        [["last_seen"]],
        "pseudonyms",
        sensitive=["vehicles"],
    ),
    "convoy_pairs": TableSpec(
        {**_PAIR, "time": float, "last_seen": float, "vehicle_a": str, "vehicle_b": str, "log_ratio": float}
        | {"kind": str},
        ["convoy", "pair"],
        [["vehicle_a"], ["vehicle_b"], ["last_seen"]],
        "pseudonyms",
        sensitive=["pair", "vehicle_a", "vehicle_b"],
    ),
    "convoy_evidence": TableSpec(
        {**_PAIR, "time": float, "site": str, "follower": str, "leader_site": str, "gap_s": float, "log_ratio": float},
        ["convoy", "pair", "time"],
        expires="pseudonyms",
        sensitive=["pair", "follower"],
    ),
    "convoy_claims": TableSpec(
        {"pair": str, "convoy": str, "time": float, "region": str},
        ["pair", "convoy"],
        expires="pseudonyms",
        sensitive=["pair"],
        internal=True,
    ),
}
_Id = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{16}\Z")]


class _Claims(msgspec.Struct):
    version: Annotated[int, msgspec.Meta(le=CLAIMS_VERSION)]
    # Pair, convoy, and when the pair was last seen.
    claims: Annotated[list[tuple[_Id, _Id, float]], msgspec.Meta(max_length=MAX_CLAIMS)]


def _digest(*parts: str) -> str:
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


class Alerts:
    def __init__(self, context: Context) -> None:
        self._context, self._store, self._db = context, context.store, context.store.db
        self._region = context.settings.region

    def declare(self, declared: Declared, own_site: bool, false_per_day: float) -> None:
        """`false_per_day` is how many false alerts to expect at this strength. A convoy keeps its lowest."""
        first, second = sorted((declared.vehicle_a, declared.vehicle_b))
        pair, time, log_ratio = _digest(first, second), declared.time, round(declared.log_ratio, 2)
        span = {"from": declared.sightings[0].time - SAME_TRIP_S, "to": time + SAME_TRIP_S}
        known = self._db.execute(
            "SELECT id, region, size FROM convoys WHERE id IN (SELECT convoy FROM convoy_pairs WHERE (vehicle_a IN"
            " (:a, :b) OR vehicle_b IN (:a, :b)) AND +last_seen >= :from AND +time <= :to) ORDER BY time, id",
            {"a": first, "b": second, **span},
        ).fetchall()
        claimed = self._db.execute(
            "SELECT convoy, region, 0 FROM convoy_claims WHERE pair = :pair AND time BETWEEN :from AND :to",
            {"pair": pair, **span},
        ).fetchall()
        if not (known or claimed or own_site):
            return
        fresh = _digest(pair, f"{declared.sightings[0].time:.3f}"), self._region, 0
        convoy, region, size_before = (known or claimed or [fresh])[0]
        self._db.execute(
            "INSERT OR IGNORE INTO convoys (id, time, region, site) VALUES (?, ?, ?, ?)",
            (convoy, time, region, declared.evidence[-1].sensor),
        )
        self._db.execute(
            "UPDATE convoys SET expected_false_per_day = min(coalesce(expected_false_per_day, :rate), :rate)"
            " WHERE id = :id",
            {"rate": float(f"{false_per_day:.2g}"), "id": convoy},
        )
        for other, _, _ in known[1:]:
            self._merge(other, convoy)
        self._db.execute(
            "INSERT INTO convoy_pairs VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (convoy, pair) DO UPDATE SET"
            " last_seen = max(last_seen, excluded.last_seen), log_ratio = max(log_ratio, excluded.log_ratio),"
            " kind = iif(excluded.log_ratio > log_ratio, excluded.kind, kind)",
            (convoy, pair, time, time, first, second, log_ratio, KINDS[declared.kind]),
        )
        self._store.put(
            "convoy_evidence",
            (
                (convoy, pair, s.time, s.sensor, s.follower, s.leader_sensor, round(s.gap_s, 2), round(ratio, 2))
                for s in declared.evidence
                for ratio in [s.log_ratios[declared.kind]]
            ),
        )
        if self._total(convoy) > size_before and region == self._region:
            self._publish(convoy)
        if region == self._region:
            self._send([(pair, convoy, time)])

    def repeat_claims(self, since: float) -> None:
        """Messages between regions may be lost."""
        query = (
            "SELECT pair, convoy, p.last_seen FROM convoy_pairs p JOIN convoys ON id = convoy"
            " WHERE p.last_seen >= ? AND region = ? ORDER BY p.last_seen DESC LIMIT ?"
        )
        if claims := self._db.execute(query, (since, self._region, MAX_CLAIMS)).fetchall():
            self._send(claims)

    def take_claims(self, neighbour: str, payload: bytes) -> None:
        """If both regions alerted before hearing of each other, the one whose name sorts first keeps the convoy."""
        try:
            claims = msgspec.json.decode(payload, type=_Claims).claims
        except (ValueError, RecursionError):
            return
        self._store.put("convoy_claims", [(*claim, neighbour) for claim in claims])
        for pair, convoy, time in claims if neighbour < self._region else []:
            doubles = self._db.execute(
                "SELECT id, c.time, site FROM convoy_pairs p JOIN convoys c ON id = convoy"
                " WHERE pair = ? AND region = ? AND p.last_seen BETWEEN ? AND ?",
                (pair, self._region, time - SAME_TRIP_S, time + SAME_TRIP_S),
            ).fetchall()
            for ours, *details in doubles:
                self._db.execute(
                    "INSERT INTO convoys (id, time, site, region) VALUES (?, ?, ?, ?)"
                    " ON CONFLICT (id) DO UPDATE SET region = excluded.region",
                    (convoy, *details, neighbour),
                )
                if ours != convoy:
                    self._merge(ours, convoy)
                    self._total(convoy)

    def _merge(self, convoy: str, into: str) -> None:
        for table in ("convoy_pairs", "convoy_evidence"):
            self._db.execute(f"UPDATE OR REPLACE {table} SET convoy = ? WHERE convoy = ?", (into, convoy))
        self._db.execute("UPDATE convoys SET merged_into = ? WHERE id = ?", (into, convoy))
        if self._db.execute("SELECT region FROM convoys WHERE id = ?", (convoy,)).fetchall() == [(self._region,)]:
            self._publish(convoy)

    def _total(self, convoy: str) -> int:
        """Bring the convoy's row up to date with its pairs, and return its size."""
        query = "SELECT vehicle_a, vehicle_b, last_seen, log_ratio FROM convoy_pairs WHERE convoy = ?"
        firsts, seconds, times, ratios = zip(*self._db.execute(query, (convoy,)), strict=True)
        vehicles = sorted({*firsts, *seconds})
        self._db.execute(
            "UPDATE convoys SET last_seen = ?, size = ?, vehicles = ?, log_ratio = ? WHERE id = ?",
            (max(times), len(vehicles), " ".join(vehicles), max(ratios), convoy),
        )
        return len(vehicles)

    def _publish(self, convoy: str) -> None:
        (alert,) = by_name(self._db.execute(CONVOY, (convoy,)))
        evidence = by_name(self._db.execute(SIGHTINGS, (convoy,)))
        self._context.publish("convoys", alert | {"vehicles": str(alert["vehicles"]).split(), "evidence": evidence})

    def _send(self, claims: list[tuple[str, str, float]]) -> None:
        for neighbour in self._context.settings.neighbours:
            self._context.send_to_neighbour(neighbour.region, msgspec.json.encode(_Claims(CLAIMS_VERSION, claims)))
