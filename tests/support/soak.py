"""Run three scales and a radar through real processes while seeded faults strike, then account for every vehicle.

Run as a module, this is an agent whose clock can be made to jump.
"""

import random
import resource
import shutil
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from support.network import DeviceServer, Wire
from support.offline import START, weighing_line
from support.rig import count, query, unconfirmed, wait_for
from wayside.clock import FastClock
from wayside.daemon import start_logging, stop_on_signals
from wayside_aggregator.storage import backup
from wayside_sim.demo.deployment import write_toml
from wayside_sim.firmware.own_frames import FrameWriter
from wayside_sim.firmware.tracking_radar import Radar
from wayside_sim.road.paths import Centreline, Drive, weave

# The scale of the last is on a device server.
SITES = ("north", "south", "ford")
FAULTS = (
    "kill agent",
    "kill aggregator",
    "kill broker",
    "cut link",
    "unplug",
    "agent's disk",
    "aggregator's disk",
    "clock",
    "restore card",
    "restore database",
    "silent device server",
    "slow link",
)
HEADWAY_S, WEAVER_EVERY_S, JUMP_S = 4.0, 300, 200.0
# The road is empty for a while, so that there are true zeros too.
LULL_S, LULL_EVERY_S = 150.0, 900.0
# Real seconds.
FAULT_S, CALM_S = 1.0, 2.0


class JumpingClock(FastClock):
    def __init__(self, offset_file, *numbers):
        super().__init__(*numbers)
        self._file = Path(offset_file)

    def now(self):
        return super().now() + JUMP_S * self._file.exists()


class Account(NamedTuple):
    faults: Counter
    sent: int
    stored: int
    duplicated: int
    # Missing, in a time for which the database says that the site was not fully watched; and missing with no such word.
    reported: int
    unexplained: int
    weavers: int
    alerts: int
    repeated_alerts: int
    # Intervals that say that no vehicle passed, of which the first number are wrong.
    false_zeros: int
    zeros: int


class Soak:
    def __init__(self, rig, duration_s, pace, seed):
        self._rig, self._duration_s, self._luck = rig, duration_s, random.Random(seed)
        self._clock, self._hold_s = FastClock(START, pace, time.monotonic() + 2), 0.5 * pace
        self._broker = rig.broker()
        sites = [{"name": name, "road": "a1", "position_km": n} for n, name in enumerate(SITES)]
        self._aggregator = rig.aggregator(
            self._broker, clock=self._clock, site=sites, patience_s=4 * pace, reorder_s=2 * pace
        )
        self._ports = {name: rig.port(name) for name in ("north", "south", "pole")}
        self._ports["ford"] = rig.enter_context(closing(DeviceServer()))
        self._wires = {name: rig.enter_context(closing(Wire(self._broker.port))) for name in self._ports}
        self._agents = {name: self._agent(name) for name in self._ports}
        self._writing, self._sent, self._faults = threading.Lock(), [], Counter()
        wait_for(lambda: count(rig.database, "notices", "name = 'port-open'") == 4, "the agents")
        self._images = {site: self._image(site) for site in SITES}
        backup.back_up(rig.database, rig.folder / "backup.db")

    def _agent(self, name):
        rig, clock = self._rig, self._clock
        device = {"port": name, "protocol": "radar-plots" if name == "pole" else "wim-pairs"}
        # A device server shows that it is there in real seconds, and an interval must stay open for that.
        hold_s = 2 * clock.rate if name == "ford" else self._hold_s
        device |= {} if name == "pole" else {"lane": 1, "port": getattr(self._ports[name], "url", name)}
        values = {
            "site": name,
            "region": "east",
            "broker": self._wires[name].url,
            "state_dir": f"state/{name}",
            "hold_s": hold_s,
        }
        path = write_toml(rig.folder / f"{name}.toml", values | {"classify": {"use_model": False}, "device": [device]})
        arguments = [path, rig.folder / f"{name}.jumped", clock.start, clock.rate, clock.origin]
        return rig.run(name, sys.executable, "-m", "support.soak", *arguments, cwd=Path(__file__).parents[1])

    def _image(self, site):
        """A copy of its card, as if the power had been cut."""
        process, image = psutil.Process(self._agents[site].popen.pid), self._rig.folder / f"image/{site}"
        process.suspend()
        wait_for(lambda: process.status() == psutil.STATUS_STOPPED, "the agent to pause")
        shutil.rmtree(image, ignore_errors=True)
        shutil.copytree(self._rig.folder / f"state/{site}", image, ignore=shutil.ignore_patterns("*.sock", "*-shm"))
        process.resume()
        return image

    def run(self):
        (traffic := threading.Thread(target=self._traffic, args=[self._clock.now()], daemon=True)).start()
        order = []
        while traffic.is_alive():
            order = order or self._luck.sample(FAULTS, len(FAULTS))
            mend = self._strike(fault := order.pop(), self._luck.choice(SITES))
            self._faults[fault] += 1
            traffic.join(FAULT_S * self._luck.uniform(0.5, 1.5))
            mend()
            traffic.join(CALM_S * self._luck.uniform(0.5, 1.5))
        settled = self._clock.now() + JUMP_S + 3 * 2 * self._clock.rate
        for name in self._agents:
            caught_up = f"site = '{name}' AND time > {settled}"
            wait_for(
                lambda where=caught_up: count(self._rig.database, "device_reports", where), f"{name} to catch up", 200
            )
            wait_for(
                lambda n=name: unconfirmed(self._rig.folder / f"state/{n}/spool.db") < 50, f"{name}'s backlog", 200
            )
        wait_for(lambda: count(self._rig.database, "arrivals") < 3, "the analyses to catch up", 600)
        return self._account()

    def _strike(self, fault, site):
        """Returns what mends it."""
        if fault.startswith("kill"):
            victim = {"agent": self._agents[site], "aggregator": self._aggregator, "broker": self._broker}[fault[5:]]
            victim.stop(signal.SIGKILL)
            return victim.start
        if fault.endswith("disk"):
            process = psutil.Process((self._agents[site] if fault == "agent's disk" else self._aggregator).popen.pid)
            # A service that is still starting would rightly refuse to, and wait for its supervisor.
            wait_for(
                lambda: any(each.status == psutil.CONN_ESTABLISHED for each in process.net_connections()), "the service"
            )
            process.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
            return lambda: process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        if fault == "restore card":
            self._agents[site].stop(signal.SIGKILL)
            shutil.rmtree(state := self._rig.folder / f"state/{site}")
            shutil.copytree(self._images[site], state)
            self._images = {name: self._image(name) if name != site else each for name, each in self._images.items()}
            return self._agents[site].start
        if fault == "restore database":
            # The next backup is taken now, so that each restore goes back to the time of the one before.
            backup.back_up(self._rig.database, self._rig.folder / "next.db")
            self._aggregator.stop(signal.SIGKILL)
            backup.restore(self._rig.folder / "backup.db", self._rig.database, replace=True)
            (self._rig.folder / "next.db").replace(self._rig.folder / "backup.db")
            return self._aggregator.start
        if fault == "silent device server":
            self._ports["ford"].lose_power()
            time.sleep(FAULT_S)
            return self._ports["ford"].boot
        if fault == "slow link":
            self._wires[site].bits_per_s = 16_000
            return lambda: setattr(self._wires[site], "bits_per_s", None)
        if fault == "cut link":
            self._wires[site].cut = True
            return self._wires[site].mend
        if fault == "clock":
            (flag := self._rig.folder / f"{site}.jumped").touch()
            return flag.unlink
        site = "north" if site == "ford" else site
        with self._writing:
            self._ports[site].close()

        def plug():
            with self._writing:
                self._ports[site].plug()

        return plug

    def _traffic(self, began):
        writer, random_ = FrameWriter(), np.random.default_rng(1)
        self._weavers = np.arange(began + 60, began + self._duration_s - 60, WEAVER_EVERY_S)
        drives = [Drive(at, 18, lane_changes=weave(random_, 3)) for at in self._weavers]
        # Where every vehicle weaves, the radar learns that the road does. Even these excuse most of each other.
        drives += [Drive(at, 18) for at in np.arange(began + 15, began + self._duration_s, WEAVER_EVERY_S / 5)]
        scans = Radar(rate_hz=2, azimuth_sd_deg=0.1, clutter=0).scans(
            Centreline(500), drives, began, began + self._duration_s, random_
        )
        for number, (at, body) in enumerate(scans):
            time.sleep(max((at - self._clock.now()) / self._clock.rate, 0))
            with self._writing:
                self._ports["pole"].write(writer.scan(at, body))
                for site in SITES if number % (2 * HEADWAY_S) == 0 and (at - began) % LULL_EVERY_S >= LULL_S else []:
                    # Its place in the list is its second axle's weight and spacing.
                    high, low = divmod(len(self._sent), 20_000)
                    self._sent.append((site, self._clock.now()))
                    self._ports[site].write(weighing_line(low).replace(b",290\r", b",%d\r" % (290 + high)))

    def _account(self):
        database = self._rig.database
        rows = query(database, "SELECT gross_kg - 2000 + 20000 * round(100 * spacing_m - 290) FROM passages")
        stored = Counter(int(number) for (number,) in rows)
        watched = set(
            query(
                database,
                "SELECT site, time FROM device_reports GROUP BY 1, 2 HAVING min(up_s) = 30 AND max(flags) = ''",
            )
        )
        jumps = query(database, "SELECT site, time FROM notices WHERE name = 'clock-jump'")

        def reported(site, at):
            # The agent notices a lost port within a real moment, which here is a few intervals long.
            near = [(site, 30 * (at // 30 + 1 + step)) for step in range(-2, 3)]
            return not watched.issuperset(near) or any(
                name == site and abs(when - at) < 2 * JUMP_S for name, when in jumps
            )

        missing = [reported(*vehicle) for number, vehicle in enumerate(self._sent) if number not in stored]
        alerts = Counter(
            int(np.abs(self._weavers + 15 - at).argmin())
            for (at,) in query(database, "SELECT time FROM driving_alerts")
        )
        repeats = [sum(each.values()) - len(each) for each in (stored, alerts)]
        zeros = query(database, "SELECT site, time FROM intervals WHERE count = 0")
        return Account(
            self._faults,
            len(self._sent),
            len(stored),
            repeats[0],
            sum(missing),
            len(missing) - sum(missing),
            len(self._weavers),
            len(alerts),
            repeats[1],
            sum(self._passed_unseen(site, end, stored, jumps) for site, end in zeros),
            len(zeros),
        )

    def _passed_unseen(self, site, end, stored, jumps):
        """True if vehicles passed in the interval and are not stored. A busy machine may put them in a later one."""
        # While its clock is ahead, a site's interval is of an earlier time than it says.
        ends = (
            [end, end - JUMP_S] if any(name == site and abs(when - end) < 2 * JUMP_S for name, when in jumps) else [end]
        )
        return all(
            any(
                name == site and each - 30 <= at < each and number not in stored
                for number, (name, at) in enumerate(self._sent)
            )
            for each in ends
        )


if __name__ == "__main__":
    from wayside_agent.service import Agent
    from wayside_agent.site_config import SiteConfig

    start_logging()
    Agent(SiteConfig.load(Path(sys.argv[1])), JumpingClock(sys.argv[2], *map(float, sys.argv[3:]))).run(
        stop_on_signals()
    )
