"""Radars on pseudo-terminals: started, probed, checked, watched, captured and replayed."""

import subprocess
import sys
import threading
import time
import tomllib
from contextlib import closing

import pytest

from support.consoles import Ops243Console, SlcanAdapter, TiConsole
from support.offline import START, site_config
from support.pole_radars import EASTBOUND, radar, wrong_way
from support.rig import WAYSIDE, count, query, wait_for, wayside
from wayside.formats.captures import Happened
from wayside_agent.ports import starting
from wayside_agent.ports.reader import open_port
from wayside_agent.ports.readers import port_readers
from wayside_sim.demo.deployment import write_toml

CFG = "% made for a test\nsensorStop\nflushCfg\n\nframeCfg 0 1 16 0 100 1 0\nsensorStart\n"


def plug_in(rig, name):
    """Its data port, its console, and the keys that name them."""
    port = rig.port("radar")
    if kind := {"ars408": SlcanAdapter, "ops243": Ops243Console}.get(name):
        return port, rig.enter_context(closing(kind(port))), {"port": str(port.link)}
    (cfg := rig.folder / "road.cfg").write_text(CFG)
    console = rig.enter_context(closing(TiConsole(commands := rig.port("commands"))))
    return port, console, {"port": str(port.link), "command_port": str(commands.link), "cfg_file": str(cfg)}


def play(rig, port, console, firmware, go=None):
    """In real time, from when the radar is started."""
    stop, writes = threading.Event(), list(firmware.writes())

    def run():
        wait_for(lambda: (console.started.is_set() and (go is None or go())) or stop.is_set())
        began = time.monotonic()
        for at, data in writes:
            if stop.wait(at - START - (time.monotonic() - began)):
                return
            port.write(data)

    (thread := threading.Thread(target=run)).start()
    rig.callback(thread.join)
    rig.callback(stop.set)
    return thread


@pytest.mark.parametrize("name", ["ars408", "ti-plots", pytest.param("ti-traffic", marks=pytest.mark.slow)])
def test_probe_starts_a_radar_when_told_to_and_names_it(rig, name):
    port, console, keys = plug_in(rig, name)
    play(rig, port, console, firmware := radar(name, 30))
    options = ["--slcan"] if name == "ars408" else ["--cfg", keys["cfg_file"], "--command-port", keys["command_port"]]
    done = wayside("agent", "probe", port.link, *options)
    (found,) = tomllib.loads(done.stdout)["device"]
    assert found.items() >= (keys | {"protocol": firmware.settings()["protocol"]}).items()
    assert (found.get("firmware"), "a scan of" in done.stderr) == (firmware.settings().get("firmware"), True)
    sent = (
        ["C", "S6", "O"] if name == "ars408" else ["sensorStop", "flushCfg", "frameCfg 0 1 16 0 100 1 0", "sensorStart"]
    )
    assert console.heard == sent


def test_probe_finds_an_ops243_on_an_empty_road_and_saves_nothing_in_it(rig):
    port, console, keys = plug_in(rig, "ops243")
    (found,) = tomllib.loads(wayside("agent", "probe", port.link, "--ops243").stdout)["device"]
    assert found == keys | {"protocol": "ops243", "baud": 19200}
    assert console.heard == ["OJ", "OS", "OM", "OT", "UM", "R|", "S2"]


@pytest.mark.slow
def test_an_ops243_is_checked_watched_and_captured_and_replays_the_same(rig):
    port, console, keys = plug_in(rig, "ops243")
    firmware, broker = radar("ops243", 15, lanes=1, flow_vph=900), rig.broker()
    rig.aggregator(broker)
    agent = rig.agent(broker, device=[firmware.settings() | keys], capture={})
    wait_for(lambda: (rig.folder / "state/north/captures").exists() and "reading" in agent.log)
    watcher = rig.run("watch", *WAYSIDE, "agent", "watch", rig.folder / "north.toml")
    play(rig, port, console, firmware, go=lambda: "km/h" in watcher.log).join()
    true_kmh = [each.speed_kmh() for each in firmware.crossings]
    wait_for(lambda: count(rig.database) >= len(true_kmh) >= 3)
    wait_for(lambda: len(watcher.log.partition("km/h")[2].splitlines()) > len(true_kmh))
    agent.stop()
    watched = [float(line.split()[2]) for line in watcher.log.partition("km/h")[2].splitlines()[1:]]
    assert watched == pytest.approx(true_kmh, abs=3)
    wayside("replay", rig.folder / "state/north/captures", "--db", rig.folder / "replay.db")
    vehicles = "SELECT time, direction, lane, speed_kmh FROM passages ORDER BY time"
    assert query(rig.folder / "replay.db", vehicles) == query(rig.database, vehicles)
    assert "speaks ops243" in wayside("agent", "check", rig.folder / "north.toml", check=False).stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ars408", "ti-traffic", "ops243"])
def test_capture_record_starts_a_radar_with_no_agent_and_its_file_replays(rig, name):
    port, console, keys = plug_in(rig, name)
    firmware = radar(name, 9, lanes=1, flow_vph=900)
    site = {"site": "north", "region": "east", "broker": "mqtt://unused", "state_dir": "."}
    config = write_toml(rig.folder / "site.toml", site | {"device": [firmware.settings() | keys]})
    recorder = rig.run("record", *WAYSIDE, "capture", "record", config, "--out", capture := rig.folder / "radar.wcap")
    play(rig, port, console, firmware).join()
    assert recorder.stop() == 0
    assert f"{len(firmware.crossings)} vehicles" in wayside("capture", "describe", capture).stdout
    wayside("replay", capture, "--db", rig.database)
    speeds = [each for (each,) in query(rig.database, "SELECT speed_kmh FROM passages ORDER BY time")]
    assert speeds and speeds == pytest.approx([each.speed_kmh() for each in firmware.crossings], abs=3)


def test_a_port_is_recorded_at_its_protocols_own_rate(rig):
    (port, console, _), out = plug_in(rig, "ops243"), rig.folder / "radar.wcap"
    recorder = rig.run("record", *WAYSIDE, "capture", "record", port.link, "--protocol", "ops243", "--out", out)
    wait_for(console.started.is_set, "a command at 19200 baud")
    assert recorder.stop() == 0
    refused = wayside(
        "capture", "record", port.link, "--protocol", "ti-mmwave", "--out", rig.folder / "ti", check=False
    )
    assert "firmware is missing" in refused.stderr and "SITE.toml" in refused.stderr


def test_a_line_that_the_board_refuses_is_named_and_a_silent_board_is_started_again(rig, monkeypatch):
    monkeypatch.setattr(starting, "SILENCE_S", 0.1)
    _, console, keys = plug_in(rig, "ti-plots")
    (rig.folder / "road.cfg").write_text("sensorStop\ntrackingCfg 1\nsensorStart\n")
    events = []
    config = site_config({"protocol": "ti-mmwave", "firmware": "tracker"} | keys)
    (reader,) = port_readers(config, lambda _, happened, *__: events.append(happened))
    reader.start()
    rig.callback(reader.join)
    rig.callback(reader.stopping.set)
    wait_for(lambda: "road.cfg, line 2: the board refuses trackingCfg" in (reader.problem or ""))
    assert Happened.OPENED not in events
    (rig.folder / "new.cfg").write_text(CFG)
    (rig.folder / "new.cfg").replace(rig.folder / "road.cfg")
    wait_for(lambda: console.heard.count("sensorStart") >= 2)


def test_a_board_that_is_already_streaming_is_not_stopped(rig, monkeypatch):
    monkeypatch.setattr(starting, "LISTEN_S", 60)
    port, console, keys = plug_in(rig, "ti-plots")
    (device,) = site_config({"protocol": "ti-mmwave", "firmware": "tracker"} | keys).devices
    with open_port(str(port.link), device, 1) as opened:
        port.write(bytes(100))
        starting.Starter(opened, device).start()
        assert (console.heard, opened.read(100)) == ([], bytes(100))


def test_a_site_loads_only_its_own_drivers():
    script = (
        "import sys, wayside_agent.cli; from support.offline import run_pipeline, site_config;"
        "run_pipeline(site_config({'protocol': 'wim-pairs'}), []); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path[:0] = {sys.path!r}; {script}"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout.split()
    assert "wayside_agent.drivers.wim.pairs" in loaded
    unwanted = ("ars408", "ti_mmwave", "ops243", "radar.", "plate_json", "ports.http", "ports.mqtt")
    unwanted += ("drivers.pole", "radar_plots", "vehicles.loops", "vehicles.plates")
    assert not {"difflib", "statistics", "wayside.platoons.kim"} & set(loaded)
    assert not [name for name in loaded if name.startswith("wayside_agent") and any(each in name for each in unwanted)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ars408", "ti-plots"])
def test_a_wrong_way_driver_goes_from_the_port_to_one_alert_and_replays_the_same(rig, name):
    port, console, keys = plug_in(rig, name)
    firmware, broker = radar(name, 24, [wrong_way(12, START - 12)], flow_vph=450), rig.broker()
    rig.aggregator(broker, behaviour={"zone": [EASTBOUND]})
    agent = rig.agent(broker, device=[firmware.settings() | keys], capture={})
    wait_for(lambda: (rig.folder / "state/north/captures").exists() and "reading" in agent.log)
    watcher = rig.run("watch", *WAYSIDE, "agent", "watch", rig.folder / "north.toml")
    play(rig, port, console, firmware, go=lambda: "km/h" in watcher.log).join()
    wait_for(lambda: count(rig.database) >= len(firmware.crossings) and count(rig.database, "driving_alerts"))
    wait_for(lambda: len(watcher.log.partition("km/h")[2].splitlines()) > len(firmware.crossings))
    agent.stop()
    region = {"region": "east", "broker": broker.url, "database": "replay.db", "behaviour": {"zone": [EASTBOUND]}}
    options = "--region-config", write_toml(rig.folder / "replay.toml", region), "--db", rig.folder / "replay.db"
    wayside("replay", rig.folder / "state/north/captures", *options)
    vehicles = "SELECT time, lane, speed_kmh FROM passages ORDER BY time"
    assert query(rig.folder / "replay.db", vehicles) == query(rig.database, vehicles)
    assert count(rig.database) == len(firmware.crossings)
    for database in (rig.database, rig.folder / "replay.db"):
        assert query(database, "SELECT pattern FROM driving_alerts") == [("wrong-way",)]


@pytest.mark.slow
def test_a_candump_log_replays_to_passages(tmp_path):
    firmware = radar("ars408", 15, flow_vph=720)
    lines = [
        f"({at:.6f}) can0 {frame[1:4]}#{frame[5:]}\n"
        for at, data in firmware.writes()
        for frame in data.decode().split()
    ]
    (log := tmp_path / "can.log").write_text("".join(lines))
    site = {"site": "north", "region": "east", "broker": "mqtt://unused", "state_dir": "."}
    config = write_toml(tmp_path / "site.toml", site | {"device": [{"port": "none"} | firmware.settings()]})
    wayside("replay", log, "--protocol", "ars408", "--config", config, "--db", database := tmp_path / "out.db")
    times = [each for (each,) in query(database, "SELECT time FROM passages ORDER BY 1")]
    assert times == pytest.approx([each.time for each in firmware.crossings], abs=0.1)
    assert count(database, "radar_scans") > 50
