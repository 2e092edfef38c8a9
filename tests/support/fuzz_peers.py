"""Fuzz the readers of what an aggregator says to its agents, its neighbours and its rivals.

Each message begins as a sound one, for a receiver in the state that makes it act on it.
"""

import json
import shutil
import warnings
from contextlib import closing, suppress

import msgpack
import msgspec
import numpy as np

from support import convoy_regions, density_regions, freight
from support.mutations import mutated, mutated_json, mutated_value, overwritten
from support.offline import START, uplink_in
from wayside import Passage, decode_batch
from wayside.formats import topics
from wayside.formats.ranges import Ranges
from wayside.formats.status import Status
from wayside.formats.wire import encode_confirmation
from wayside.mqtt.link import Message
from wayside_agent.outbound.upstream import Upstream
from wayside_aggregator.analyses.density.beliefs import STATE_NUMBERS
from wayside_aggregator.analyses.density.live.exchange import Note
from wayside_aggregator.intake.ownership import Claim, NotTheOwner, Ownership
from wayside_aggregator.storage.store import Store

INPUTS_A_TRIAL = 10
# Flows and variances that the message's own check lets through, and the ends of a half float.
EXTREMES = (0.0, 1e-300, 1.0, 9e11), (0.0, 1e-7, -1.0, 65_000.0, -65_000.0)


def _mutated_msgpack(luck, data):
    return mutated(luck, data) if luck.random() < 0.2 else msgpack.packb(mutated_value(luck, msgpack.unpackb(data)))


def _new_folder(path):
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir()
    return path


def _assert_opens_again(state):
    with closing(uplink_in(state, lambda *_: True)) as uplink:
        assert (uplink.disk_problem, len(uplink.spool.series) > 1) == (None, True)


def confirmation_trial(folder):
    """The agent goes on sending sound batches, and can start again on what it saved."""

    def trial(luck):
        state = _new_folder(folder / "state")
        with closing(uplink_in(state, lambda _, payload: decode_batch(payload), metered=luck.random() < 0.5)) as uplink:
            for second in range(INPUTS_A_TRIAL):
                uplink.add([Passage(START + n, 1) for n in range(5)])
                uplink.commit()
                uplink.send(second, hurry=True)
                sound = encode_confirmation(uplink.spool.current.id, Ranges([(1, 3), (4, 5 + second)]), 7)
                uplink.confirm(_mutated_msgpack(luck, sound), second)
        _assert_opens_again(state)
        return INPUTS_A_TRIAL

    return trial


def region_status_trial(folder):
    """Agents read it, and so does an aggregator that would own the region."""
    owner = msgspec.to_builtins(Claim("0123456789abcdef", "there", 2, START - 900, START - 60))
    sound = Status("online", "other", START, "1", {"connection": 3, "pseudonym_days": 20, "owner": owner}).encode()
    store = Store(folder / "east.db")

    def trial(luck):
        messages = [
            Message(topics.region_status("east"), mutated_json(luck, sound), luck.random() < 0.3)
            for _ in range(INPUTS_A_TRIAL)
        ]
        state = _new_folder(folder / "state")
        with closing(uplink_in(state, lambda *_: True)) as uplink:
            uplink.add([Passage(START, 1)])
            upstream = Upstream(None, None, uplink)
            for message in messages[: luck.randint(1, INPUTS_A_TRIAL)]:
                upstream.hear(message)
                uplink.commit()
        _assert_opens_again(state)
        for message in messages:
            ownership = Ownership(store, "east", "own", "here", START, take_over=luck.random() < 0.3)
            ownership.connected(0)
            with suppress(NotTheOwner):
                ownership.hear(message, 1)
                ownership.decide(100, START)
                ownership.hear(message, 101)
            with store.transaction():
                store.db.execute("DELETE FROM state WHERE name = 'claim'")
        return INPUTS_A_TRIAL

    return trial


def _mutated_belief(luck, payload):
    note = Note.decode(payload)
    if note.round or luck.random() < 0.5:
        return luck.choice([mutated, overwritten])(luck, payload)
    values = list(note.values)
    for place in luck.choices([*range(STATE_NUMBERS), luck.randrange(len(values))], k=luck.choice([1, 2, 5])):
        values[place] = luck.choice(EXTREMES[place >= STATE_NUMBERS])
    return note._replace(values=tuple(values)).encode()


def beliefs_trial(folder):
    """Whatever a neighbour believes, density does not fail, and its estimates stay numbers."""

    def trial(luck):
        regions, changed = _new_folder(folder / "regions"), []
        sides = [
            density_regions.Side(regions, name, model=luck.choice(["waves", "waves", "extended"]), patience_s=1)
            for name in ("west", "east")
        ]

        def meddle(messages):
            changed.extend(messages)
            return [each._replace(payload=_mutated_belief(luck, each.payload)) for each in messages]

        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            density_regions.drive(sides, range(8), meddle=meddle)
        for side in sides:
            estimates = np.array(side.rows("speed_kmh, density_vpkm"), dtype=float)
            assert estimates.size and np.isfinite(estimates).all() and (estimates >= 0).all()
            side.store.close()
        return len(changed)

    return trial


def truck_claims_trial(folder):
    """A neighbour past a fork claims trucks that this region has matched."""
    sites = [
        {"name": "a", "road": "main", "position_km": 0},
        {"name": "b", "road": "main", "position_km": 3, "region": "west"},
        {"name": "c", "road": "spur", "position_km": 2},
    ]
    fork = {"from_road": "main", "from_km": 1, "to_road": "spur", "to_km": 0}
    neighbour = {"region": "west", "share_sites": ["a"]}
    run = freight.Run(folder, True, site=sites, junction=[fork], neighbour=[neighbour], patience_s=600)
    run.feed(freight.passages_of(freight.drive([(170, {"a": 0, "c": 3})], 0.5, seed=2)))
    claims = run.rows("SELECT up_time, up_site, 'b', probability / 2 FROM truck_matches")
    assert claims

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            sound = msgpack.packb({"version": 1, "claims": luck.choices(claims, k=2)})
            run.work([Message(topics.peer("east", "west", "matching"), _mutated_msgpack(luck, sound))])
        return INPUTS_A_TRIAL

    return trial


def convoy_claims_trial(folder):
    """A neighbour claims the pairs on which this region has alerted too."""
    network = convoy_regions.Network(folder, border=True)
    network.lose_claims = True
    network.play(convoy_regions.traffic(), end=2400)
    west, claims = network.regions["west"], network.rows("SELECT pair, convoy, last_seen FROM convoy_pairs")
    assert claims
    sound = json.dumps({"version": 1, "claims": claims}).encode()

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            west.work([Message(topics.peer("west", "east", "convoys"), mutated_json(luck, sound))], START + 2400)
            assert west.status()["analysis_failures"] == {}
        return INPUTS_A_TRIAL

    return trial


TARGETS = {
    "confirmation": confirmation_trial,
    "region-status": region_status_trial,
    "beliefs": beliefs_trial,
    "truck-claims": truck_claims_trial,
    "convoy-claims": convoy_claims_trial,
}
