"""Four sites in a row, two in each region, and three vehicles that halt together between the first two."""

import json
from collections import Counter

import numpy as np

from support.offline import START, batch, region_config
from wayside import DeviceReport, Flag, Passage
from wayside.mqtt.link import Message
from wayside_aggregator.analyses.convoys.live import Convoys
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store

SITES = {"a": "west", "b": "west", "c": "east", "d": "east"}
CONVOY = [f"{n:016x}" for n in (1, 2, 3)]
END = 2700


def traffic(flags=Flag(0)):  # noqa: B008
    random, passages = np.random.default_rng(0), {site: [] for site in SITES}
    for start in random.uniform(0, END, 500):
        name, times = random.bytes(8).hex(), start + np.cumsum([0, *random.uniform(30, 60, 3)])
        for site, time in zip(SITES, times.round(2).tolist(), strict=True):
            passages[site].append(Passage(START + time, 1, pseudonym=name))
    for place, name in enumerate(CONVOY):
        for site, time in zip(SITES, (1800, 2200, 2245, 2290), strict=True):
            passages[site].append(Passage(START + time + 1.5 * place, 1, flags=flags, pseudonym=name))
    return {site: sorted(each, key=lambda p: p.time) for site, each in passages.items()}


class Network:
    def __init__(self, folder, border=False, **settings):
        folder.mkdir(exist_ok=True)
        self._folder, self._settings, self._next = (
            folder,
            {"convoys": {"false_alerts_per_day": 100}} | settings,
            Counter(),
        )
        self.owners = SITES if border else dict.fromkeys(SITES, "east")
        self.alerts, self.lose_claims, self._mail = [], False, []
        self.restart(START)

    def restart(self, now):
        self.regions = {}
        for name in sorted(set(self.owners.values())):
            shared = [site for site, owner in self.owners.items() if owner == name]
            neighbours = [{"region": other, "share_sites": shared} for other in set(self.owners.values()) - {name}]
            config = region_config(self._folder, region=name, neighbour=neighbours, **self._settings)
            self.regions[name] = Region(config, Store(config.settings.database), now, analyses={"convoys": Convoys})

    def send(self, records, at):
        for site, each in records.items():
            each = [*each, DeviceReport(START + at, "camera")]
            self._mail.append(batch(site, each, first=self._next[site] + 1, region=self.owners[site]))
            self._next[site] += len(each)
        for _ in range(3):
            mail, self._mail = self._mail, []
            for name, region in self.regions.items():
                for topic, payload, _, _ in region.work([m for m in mail if m.topic.split("/")[1] == name], START + at):
                    if topic.endswith("out/convoys"):
                        self.alerts.append(json.loads(payload))
                    elif "/peers/" in topic and not (self.lose_claims and topic.endswith("convoys")):
                        self._mail.append(Message(topic, payload))
                assert region.status()["analysis_failures"] == {}

    def play(self, passages, step=30, start=0, end=END):
        for at in range(start, end, step):
            self.send(
                {s: [p for p in each if at <= p.time - START < at + step] for s, each in passages.items()}, at + step
            )
        return self

    def rows(self, query, region="east"):
        return self.regions[region].store.db.execute(query).fetchall()
