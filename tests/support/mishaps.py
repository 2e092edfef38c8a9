"""A seeded walk of an agent, its aggregator and their neighbour through mishaps, with an account of every vehicle.

The three are the product's own cores on real files. The account is kept apart from them: each card and database has
the set of vehicles that it has been given, and that set is copied and put back along with its files.
"""

import random
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

from support.offline import START, full_disk, region_config, uplink_in
from wayside import Passage, WaysideError, decode_batch
from wayside.formats.wire import encode_batch
from wayside.mqtt.link import Message
from wayside_agent.outbound.deletion_hold import DeletionHold
from wayside_aggregator.region import Region
from wayside_aggregator.storage import backup
from wayside_aggregator.storage.store import Store
from wayside_aggregator.storage.timekeeping import Timekeeper

DAY_S = 86_400
LEAPS_S = [sign * size for size in (600, 3 * DAY_S, 1095 * DAY_S) for sign in (1, -1)]
# By how often each is chosen. Only a harsh walk has the last, and a spool that is too small.
STEPS = {
    "make": 20, "carry": 40, "restart_agent": 4, "image_card": 3, "restore_card": 2, "clone_card": 1, "lose_card": 1,
    "restart_region": 2, "back_up": 2, "restore_region": 2, "flip_bit": 3, "fill_disk": 3, "free_disks": 4,
    "leap_clock": 4, "mend_clocks": 4, "wait_days": 1,
}  # fmt: skip


class Card:
    def __init__(self, walk, folder, holds=()):
        self.walk, self.folder, self.full, self.wrong_s = walk, folder, False, 0
        self.holds, self.in_memory = set(holds), set()
        folder.mkdir(exist_ok=True)
        self.start()

    def start(self):
        walk, self.in_memory = self.walk, set()
        self.hold = DeletionHold(self.folder / "clock.json", self.now, lambda: walk.now)
        with full_disk(self.full):
            self.hold.save()
            self.uplink = uplink_in(
                self.folder, walk.post, self.now, self.hold.is_on, spool_mb=0.1 if walk.harsh else 100
            )
        self.uplink.spool.MAX_IN_MEMORY = 500 if self.walk.harsh else 10**6

    def now(self):
        return self.walk.now + self.wrong_s

    def work(self, confirmations=()):
        with full_disk(self.full):
            self.hold.save()
            for payload in confirmations:
                self.uplink.confirm(payload, self.walk.now)
            self.uplink.commit()
            self.uplink.send(self.walk.now)
        if self.in_memory and not self.full and self.uplink.disk_problem is None:
            self.holds, self.in_memory = self.holds | self.in_memory, set()


class Party:
    """A region. `heard` is, by series, one more than the highest number in any batch that it has committed."""

    def __init__(self, walk, name, neighbour, table, site):
        self.walk, self.name, self.table, self.site = walk, name, table, site
        self.config = region_config(walk.folder, region=name, neighbour=[neighbour])
        self.database, self.heard, self.backups, self.full = self.config.settings.database, {}, [], False
        self.store, self.wrong_s = Store(self.database), 0
        self.start()

    def start(self):
        self.keeper = Timekeeper(self.store, self.walk.now + self.wrong_s, self.walk.now)
        self.region = Region(self.config, self.store, self.walk.now + self.wrong_s, analyses={})

    def work(self, messages):
        if self.region is None and not self.full:
            self.start()
        if self.region is None:
            return
        try:
            with full_disk(self.full):
                self.keeper.note(now := self.walk.now + self.wrong_s, self.walk.now)
                outgoing = self.region.work(messages, now, self.walk.now)
        except sqlite3.OperationalError:
            assert self.full
            self.region = None
            return
        for batch in [decode_batch(each.payload) for each in messages if "/confirmed" not in each.topic]:
            if batch.records:
                self.heard[batch.spool] = max(self.heard.get(batch.spool, 0), batch.first + len(batch.records))
        for each in outgoing:
            self.walk.post(each.topic, each.payload)

    def account(self):
        """The vehicles that are stored, and those that are named in a loss. None is both, or either twice."""
        stored = Counter(number for (number,) in self.store.db.execute(f"SELECT gross_kg FROM {self.table}"))
        rows = self.store.db.execute("SELECT spool, first, records FROM losses WHERE site = ?", (self.site,))
        named = Counter(
            self.walk.vehicles.get((spool, n)) for spool, first, count in rows for n in range(first, first + count)
        )
        del named[None]  # notices have numbers too
        assert max([*stored.values(), *named.values()], default=1) == 1, f"{self.name} has a vehicle twice"
        assert not stored.keys() & named.keys(), f"a loss at {self.name} names a stored vehicle"
        return set(stored), set(named)


class Walk:
    def __init__(self, folder, seed):
        self.folder, self.luck, self.harsh, self.now = folder, random.Random(seed), seed % 2 == 1, START
        # By series and number. A vehicle is known by its weight.
        self.vehicles, self.mail, self.images, self.taken = {}, [], [], Counter()
        self.damaged, self.ever_named, self._folders = set(), set(), 0
        self.east = Party(self, "east", {"region": "west", "share_sites": ["north"]}, "passages", "north")
        self.west = Party(self, "west", {"region": "east"}, "boundary_passages", "east/north")
        self.cards = [Card(self, self._new_folder())]

    def run(self, steps):
        """Returns how many vehicles were made, stored, named in a loss, and gone with every trace of them."""
        names = list(STEPS)[: None if self.harsh else -1]
        for name in self.luck.choices(names, [STEPS[each] for each in names], k=steps):
            self.taken[name] += 1
            self.now += self.luck.expovariate(0.2)
            getattr(self, name)()
            if name == "carry":
                self.ever_named |= self.east.account()[1]
                self.west.account()
        self._settle()
        try:
            return self._check()
        finally:
            for each in (self.east.store, self.west.store, *(card.uplink.spool for card in self.cards)):
                each.close()

    def post(self, topic, payload):
        self.mail.append(Message(topic, payload))
        return True

    def make(self, card=None, count=None):
        card = card or self.luck.choice(self.cards)
        series, count = (
            card.uplink.spool.current,
            count or self.luck.choice([1, 1, 3, 10, 60, 60, 400, 2200][: self.luck.choice([6, 7, 8])]),
        )
        weights = range(len(self.vehicles) + 1, len(self.vehicles) + 1 + count)
        self.vehicles |= {(series.id, number): weight for number, weight in enumerate(weights, series.next)}
        card.uplink.add([Passage(self.now + max(card.wrong_s, 0), 1, gross_kg=weight) for weight in weights])
        card.in_memory |= set(weights)
        card.work()

    def carry(self, faithfully=False):
        """Each message is delivered, dropped, repeated or held for later, in any order."""
        luck, mail, self.mail, arriving = self.luck, self.mail, [], []
        loss = 0 if faithfully else luck.choice([0, 0.3, 0.9])
        for message in luck.sample(mail, len(mail)):
            if luck.random() >= loss:
                arriving.append(message)
            if luck.random() < loss / 3:
                self.mail.append(message)
        for party in (self.east, self.west):
            party.work(
                [m for m in arriving if m.topic.split("/")[1] == party.name and not m.topic.endswith("/confirmed")]
            )
        for card in self.cards:
            card.work([each.payload for each in arriving if each.topic.endswith("north/confirmed")])

    def restart_agent(self):
        card = self.luck.choice(self.cards)
        with full_disk(card.full):
            card.uplink.spool.close()
        card.start()

    def image_card(self):
        card = self.luck.choice(self.cards)
        self.images.append((self._copy(card.folder), set(card.holds)))

    def clone_card(self):
        if self.images and len(self.cards) < 3:
            folder, holds = self.luck.choice(self.images)
            self.cards.append(Card(self, self._copy(folder), holds))

    def lose_card(self):
        self.cards.pop(self.luck.randrange(len(self.cards))).uplink.spool.close()
        self.cards = self.cards or [Card(self, self._new_folder())]

    def restore_card(self):
        if self.images:
            self.cards.pop(self.luck.randrange(len(self.cards))).uplink.spool.close()
            self.clone_card()

    def restart_region(self):
        self.luck.choice([self.east, self.west]).region = None

    def back_up(self):
        party = self.luck.choice([self.east, self.west])
        backup.back_up(party.database, copy := self._new_folder())
        party.backups.append((copy, dict(party.heard)))

    def restore_region(self):
        if (party := self.luck.choice([self.east, self.west])).backups:
            copy, heard = self.luck.choice(party.backups)
            party.store.close()
            backup.restore(copy, party.database, replace=True)
            party.store, party.region, party.heard = Store(party.database), None, dict(heard)

    def flip_bit(self):
        card = self.luck.choice(self.cards)
        path, table = self.luck.choice([(card.folder / "spool.db", "records"), (self.east.database, "outbox")])
        if table == "records" and (card.uplink.spool.file is None or not card.uplink.spool.file.writable):
            return
        with closing(sqlite3.connect(path)) as db, db:
            if rows := db.execute(
                f"SELECT rowid, packed FROM {table} WHERE length(packed) ORDER BY 1 DESC LIMIT 80"
            ).fetchall():
                row_id, packed = self.luck.choice(rows)
                flipped = bytearray(packed)
                flipped[self.luck.randrange(len(packed))] ^= 1 << self.luck.randrange(8)
                db.execute(f"UPDATE {table} SET packed = ? WHERE rowid = ?", (flipped, row_id))
                self.damaged.add(_weight(packed))

    def fill_disk(self):
        self.luck.choice([*self.cards, *self.cards, self.east, self.west]).full = True

    def free_disks(self):
        for each in (*self.cards, self.east, self.west):
            each.full = False

    def leap_clock(self):
        self.luck.choice([*self.cards, self.east, self.west]).wrong_s = self.luck.choice(LEAPS_S)

    def mend_clocks(self):
        for each in (*self.cards, self.east, self.west):
            each.wrong_s = 0

    def wait_days(self):
        self.now += 3 * DAY_S

    def _settle(self):
        """Mend everything, and go on as a site does, with a record now and then, until nothing is left to send."""
        self.free_disks()
        self.mend_clocks()
        quiet = 0
        for _ in range(400):
            self.now += 61
            for card in self.cards:
                self.make(card, 1)
            for _ in range(5):
                self.carry(faithfully=True)
                self.ever_named |= self.east.account()[1]
            waiting = sum(card.uplink.backlog for card in self.cards) + sum(self.east.region.sharing.status().values())
            quiet = 0 if waiting or self.mail else quiet + 1
            if quiet > 3:
                return
        raise AssertionError("delivery never ends")

    def _check(self):
        on_cards = set().union(*(card.holds for card in self.cards))
        (stored, named), (shared, named_there) = self.east.account(), self.west.account()
        assert not (missing := (on_cards | self._heard_of(self.east)) - stored - named), (
            f"east lost {sorted(missing)[:9]} silently"
        )
        assert not (missing := (stored | named | self._heard_of(self.west)) - shared - named_there), (
            f"west lost {sorted(missing)[:9]} silently"
        )
        if not self.harsh:  # with room and time enough, only damage excuses a loss
            assert not (missing := on_cards - self.damaged - stored), f"east needlessly lost {sorted(missing)[:9]}"
            assert not (missing := stored - self.damaged - self.ever_named - shared), (
                f"west needlessly lost {sorted(missing)[:9]}"
            )
        return Counter(
            made=len(self.vehicles),
            stored=len(stored),
            named=len(named),
            traceless=len(self.vehicles) - len(stored | named),
        )

    def _heard_of(self, party):
        return {weight for (series, number), weight in self.vehicles.items() if number < party.heard.get(series, 0)}

    def _new_folder(self):
        self._folders += 1
        return self.folder / str(self._folders)

    def _copy(self, folder):
        return shutil.copytree(folder, self._new_folder(), ignore=shutil.ignore_patterns("*-shm"))


def _weight(packed):
    try:
        return getattr(decode_batch(encode_batch("00" * 6, 1, 1, 0, [packed])).records[0], "gross_kg", None)
    except WaysideError:  # it was damaged already
        return None
