"""A running agent as a technician meets it: buses, faults, a bad disk and a bad clock."""

import json
import resource
import socket
import threading
import time
import zipfile
from contextlib import closing

import psutil
import pytest
import serial
import serial.rfc2217

from support.consoles import Bus
from support.offline import START, steady_site, weighing_line
from support.rig import WAYSIDE, count, query, wait_for, wayside
from wayside import ClockQuality
from wayside.clock import Clock, FastClock
from wayside.config.toml_files import Origin
from wayside_agent.service import Agent
from wayside_agent.site_config import SiteConfig
from wayside_sim.demo.deployment import prepare, write_toml
from wayside_sim.firmware import player
from wayside_sim.road.planned_faults import Fault

SCALE = [{"name": "scale", "port": "scale", "protocol": "wim-pairs"}]


def started(rig, broker, devices=SCALE, **settings):
    agent = rig.agent(broker, device=devices, **settings)
    wait_for(lambda: ": reading" in agent.log and (rig.folder / "state/north/agent.sock").exists(), "the agent")
    return agent


def details(rig):
    return json.loads(wayside("agent", "status", rig.folder / "north.toml", "--json").stdout)["details"]


@pytest.mark.slow
def test_cards_and_a_radar_share_a_bus_with_echo_a_dead_card_and_a_reset(rig):
    broker, clock = rig.broker("embedded"), FastClock(START, 0)
    rig.aggregator(broker)
    site = steady_site(["canoga", "wavetronix"], 16, lanes=4, flow_vph=1200)
    near, far, radar = site.firmware("canoga"), site.firmware("canoga"), site.firmware("wavetronix")
    far.address, far.first_lane, far.reset_at = 2, 3, site.end + 1
    rig.enter_context(closing(Bus(rig.port("bus"), [near, far, radar], clock, echo=True)))
    devices = [
        near.settings(),
        far.settings(),
        radar.settings() | {"direction": 2},
        {"protocol": "canoga", "address": 9, "lane": 20},
    ]
    agent = started(rig, broker, [each | {"port": "bus"} for each in devices], capture={})
    wait_for(
        lambda: [each["up"] for each in details(rig)["devices"].values()] == [True, True, True, False], "the baselines"
    )
    clock.origin, clock.rate = time.monotonic(), 2
    wait_for(
        lambda: clock.now() > far.reset_at + 1 and count(rig.database) >= 2 * len(site.crossings),
        "every vehicle, twice",
    )
    assert agent.stop() == 0
    by_lane = "SELECT direction, lane, count(*) FROM passages GROUP BY 1, 2"
    expected = [(direction, lane, len(site.crossings) // 4) for direction in (1, 2) for lane in (1, 2, 3, 4)]
    wayside("replay", rig.folder / "state/north/captures", "--db", rig.folder / "replayed.db")
    assert query(rig.database, by_lane) == query(rig.folder / "replayed.db", by_lane) == expected


def test_a_device_server_that_speaks_rfc2217(rig):
    broker, server = rig.broker("embedded"), rig.enter_context(socket.create_server(("127.0.0.1", 0)))
    rig.aggregator(broker)
    agent = rig.agent(
        broker, device=[SCALE[0] | {"port": f"rfc2217://127.0.0.1:{server.getsockname()[1]}", "baud": 19200}]
    )
    with (
        server.accept()[0] as connection,
        connection.makefile("wb", buffering=0) as writer,
        serial.serial_for_url("loop://") as line,
    ):
        manager = serial.rfc2217.PortManager(line, writer)
        connection.setblocking(False)

        def negotiated():
            try:
                list(manager.filter(connection.recv(1024)))
            except BlockingIOError:
                return "scale: reading" in agent.log

        wait_for(negotiated, "the port to open")
        writer.write(weighing_line(1))
        wait_for(lambda: count(rig.database), "the vehicle")
        assert line.baudrate == 19200


@pytest.mark.slow
def test_a_fault_reaches_the_aggregator_shows_in_status_and_watch_and_is_reset(rig):
    broker = rig.broker("embedded")
    rig.aggregator(broker)
    site = steady_site(["loops"], 400, faults=[Fault("stuck-loop", None, 0, 200, amount=2)])
    ports, clock = (
        [rig.port(path) for path in site.ports(rig.folder)],
        FastClock(site.start, 100, time.monotonic() + 5),
    )
    started(rig, broker, site.config()["device"], clock=clock, hold_s=20)
    watch = rig.run("watch", *WAYSIDE, "agent", "watch", rig.folder / "north.toml")
    for _ in player.play([(ports, site.events())], clock, threading.Event()):
        pass
    locked = "SELECT lane, active FROM fault_changes WHERE name = 'locked_on'"
    wait_for(lambda: query(rig.database, locked) == [(2, 1)] and "▇" in watch.log, "the fault, and signatures")
    assert "Retune the card" in wayside("agent", "status", rig.folder / "north.toml").stdout
    assert "Cleared locked_on at lane 2" in wayside("agent", "reset", rig.folder / "north.toml", "locked_on").stdout
    wait_for(lambda: query(rig.database, locked) == [(2, 1), (2, 0)], "the reset")
    assert watch.stop() == 0


def test_a_second_agent_on_one_state_folder_is_refused_and_the_first_runs_on(rig):
    port, broker = rig.port("scale"), rig.broker("embedded")
    rig.aggregator(broker)
    started(rig, broker)
    second = wayside("agent", "run", rig.folder / "north.toml", check=False)
    assert (second.returncode, "another agent is already using this" in second.stderr) == (1, True)
    port.write(weighing_line(1))
    wait_for(lambda: count(rig.database) == 1, "the vehicle")
    assert "FAIL" not in wayside("agent", "check", rig.folder / "north.toml").stdout


def test_on_a_full_disk_records_wait_in_memory_and_none_is_lost(rig):
    port, broker = rig.port("scale"), rig.broker("embedded")
    rig.aggregator(broker)
    process = psutil.Process(started(rig, broker, capture={}).popen.pid)
    process.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    port.write(b"".join(map(weighing_line, range(500))))
    wait_for(lambda: details(rig)["disk_problem"] and count(rig.database) == 500, "every vehicle, from memory")
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_for(lambda: not details(rig)["disk_problem"], "the disk to be written")
    assert count(rig.folder / "state/north/spool.db", "records") > count(rig.database) == 500
    assert count(rig.database, "notices", "name = 'disk-problem'") == 1


def test_an_agent_starts_on_a_corrupt_spool_and_says_so(rig):
    port, broker = rig.port("scale"), rig.broker("embedded")
    rig.aggregator(broker)
    (rig.folder / "state/north").mkdir(parents=True)
    (rig.folder / "state/north/spool.db").write_bytes(b"SQLite format 3\0" + b"\x07" * 9000)
    started(rig, broker)
    port.write(weighing_line(1))
    wait_for(lambda: count(rig.database) == count(rig.database, "notices", "name = 'spool-corrupt'") == 1, "both")


def test_a_clock_that_starts_in_1970_flags_its_records_until_gps_sets_it(rig):
    class NeverSet(Clock):
        began = time.monotonic()

        def now(self):
            return time.monotonic() - self.began

    scale, gps, broker, stop = rig.port("scale"), rig.port("gps"), rig.broker("embedded"), threading.Event()
    rig.aggregator(broker)
    values = {
        "site": "north",
        "region": "east",
        "broker": broker.url,
        "state_dir": "s",
        "device": [*SCALE, {"port": "gps", "protocol": "nmea"}],
    }
    (
        agent := threading.Thread(
            target=Agent(SiteConfig(values, Origin(rig.folder / "x")), NeverSet()).run, args=[stop]
        )
    ).start()
    rig.callback(agent.join)
    rig.callback(stop.set)
    wait_for(lambda: count(rig.database, "notices", "name = 'port-open'") == 2, "the ports")
    scale.write(weighing_line(1))
    wait_for(lambda: count(rig.database) == 1, "the first vehicle")
    gps.write(next(steady_site(["gps"]).events()).data * 3)
    wait_for(lambda: count(rig.database, "notices", "name = 'clock-jump'"), "the clock to be set")
    scale.write(weighing_line(2))
    wait_for(lambda: count(rig.database) == 2, "the second vehicle")
    rows = query(rig.database, f"SELECT flags, clock, time < 1000, abs(time - {START}) < 100 FROM passages")
    assert rows == [("bad_time", "unset", 1, 0), ("", ClockQuality.SYNCED.name.lower(), 0, 1)]


def test_the_watchdog_is_fed(rig, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0wayside-test-{id(rig)}-{time.time()}")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        broker = rig.broker("embedded")
        for start in (lambda: rig.agent(broker, device=SCALE), lambda: rig.aggregator(broker)):
            service = start()
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            service.kill()


def test_check_says_how_to_fix_each_failure(rig):
    broker = rig.broker("embedded")
    broker.kill()
    rig.port("bus")
    devices = [*SCALE, {"name": "card", "port": "bus", "protocol": "canoga"}]
    values = {"site": "n", "region": "e", "broker": broker.url, "state_dir": "site.toml/state", "device": devices}
    done = wayside("agent", "check", write_toml(rig.folder / "site.toml", values), check=False)
    failures = {line.split()[1]: line for line in done.stdout.splitlines() if line.startswith("FAIL")}
    fixes = {
        "permissions": "change state_dir",
        "scale": "ls -l /dev/serial/by-id",
        "card": "--poll",
        "broker": "check the address",
    }
    assert (done.returncode, {subject: fix in failures[subject] for subject, fix in fixes.items()}) == (
        1,
        dict.fromkeys(failures, True),
    )
    mistyped = write_toml(rig.folder / "site.toml", values | {"health": {"no_hit_h": 8}})
    assert "did you mean no_hits_h?" in wayside("agent", "check", mistyped, check=False).stdout


def test_a_bundle_holds_no_secret_plate_or_pseudonym(rig):
    port, broker = rig.port("camera"), rig.broker("embedded")
    prepare(rig.folder)
    rig.aggregator(broker)
    broker.url = broker.url.replace("//", "//north:hunter2@")
    started(rig, broker, [{"port": "camera", "protocol": "plate-text"}], plate_key_file="plate.key", capture={})
    wait_for(lambda: port.write(b"HK55EVB-GBR\r\n") and details(rig)["devices"]["device1"]["readings"] > 2, "reads")
    ((pseudonym,),) = wait_for(
        lambda: query(rig.database, "SELECT pseudonym FROM passages WHERE pseudonym NOT NULL LIMIT 1"), "the plate"
    )
    with (rig.folder / "north.toml").open("a") as file:
        file.write("# tested with HK55EVB\n")
    wayside("agent", "bundle", rig.folder / "north.toml", "--out", rig.folder / "help.zip")
    with zipfile.ZipFile(rig.folder / "help.zip") as archive:
        text = "".join(archive.read(name).decode() for name in archive.namelist())
    assert all(words in text for words in ("plate-text", "backlog", "spool.db", "Python 3"))
    assert not [
        each
        for each in ("hunter2", "HK55EVB", pseudonym, (rig.folder / "plate.key").read_text().strip())
        if each in text
    ]
