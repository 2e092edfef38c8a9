"""Passwords, certificates, plate keys and pseudonyms: none outlives its time or turns up where it should not."""

import getpass
import json
import shutil
import signal
import subprocess
import zipfile
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

from support.offline import START, batch, region_config, uplink_in
from support.rig import WAYSIDE, count, query, require, wait_for
from wayside import DeviceReport, Passage
from wayside.cli import main
from wayside.config.brokers import Broker, Tls, parse_broker
from wayside.config.plate_keys import Keys, read_key
from wayside.mqtt.link import Link, Message
from wayside_agent.field.bundle import _without_secrets
from wayside_aggregator.region import Region
from wayside_aggregator.storage import backup
from wayside_aggregator.storage.store import Store
from wayside_sim.demo.broker import free_port

DAY = 86_400
SITE = 'site = "north"\nregion = "east"\nstate_dir = "state"\n{}\n[[device]]\nport = "none"\nprotocol = "wim-pairs"\n'


def run(*arguments):
    """The command in this process, which is quicker."""
    done = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
    return done.exit_code, done.output


@pytest.mark.parametrize(
    "password", ["hun ter2", "hun#ter2", "hun/ter2", "hun?ter2", "hun@ter2", "hun:[ter2]", "12/hunter2"]
)
def test_a_password_may_hold_any_character(password):
    broker = parse_broker(f"mqtt://north:{password}@broker.example:1884")
    assert (broker[:4], "ter2" in repr(broker)) == (("broker.example", 1884, "north", password), False)


@pytest.mark.parametrize(
    "line",
    [
        'broker = "mqtt://north:hun#ter2@host:port"',
        'broker = "mqtt://north:hun/ter2"',
        'broker = "north:hun ter2@host"',
        'broker = "mqtt://north:hun"#ter2@host"',
        'broker = "mqtt://north:hun\\ter2\\q@host"',
        'broker = """mqtt://north:hun\\\n  ter2@host:port"""',
        'broker = "mqtt://host"\npassword = "hun ter2"',
        '# broker = "mqtt://north:hun ter2@host"',
    ],
)
def test_a_password_in_a_broken_file_is_neither_printed_nor_packed(tmp_path, line):
    (config := tmp_path / "site.toml").write_text(SITE.format(line))
    code, said = run("agent", "check", config)
    run("agent", "bundle", config, "--out", tmp_path / "help.zip")
    with zipfile.ZipFile(tmp_path / "help.zip") as archive:
        packed = archive.read("site.toml").decode() + archive.read("check.txt").decode()
    assert (code, "wim-pairs" in packed) == (1, True)
    assert not [part for part in ("hun", "ter2") if part in (said + packed).replace(str(tmp_path), "")]


def test_a_password_is_taken_from_its_own_file(rig):
    password = "hun #/?@ter2"
    subprocess.run([require("mosquitto_passwd"), "-c", "-b", rig.folder / "users", "north", password], check=True)
    broker = rig.broker(extra=f"user {getpass.getuser()}\npassword_file {rig.folder / 'users'}\n")
    (rig.folder / "password").write_text(f"{password}\n")
    broker.url = broker.url.replace("//", "//north@")
    agent = rig.agent(broker, device=[{"port": "none", "protocol": "wim-pairs"}], password_file="password")
    wait_for(lambda: "connected" in agent.log, "the agent")
    assert "u'north'" in broker.log
    assert 'password_file = "password"' in (packed := _without_secrets(rig.folder / "north.toml"))
    assert "ter2" not in agent.log + packed


def enrolled(folder, *sites, port=8883):
    assert run("enrol", "region", "east", "--host", "localhost", "--port", port, "--dir", folder)[0] == 0
    for name in sites:
        assert run("enrol", "site", name, "--region", "east", "--dir", folder)[0] == 0
    return folder


def connect(rig, port, home):
    tls = Tls(ca_file=home / "ca.crt", cert_file=home / "site.crt", key_file=home / "site.key")
    link = rig.enter_context(closing(Link(Broker("localhost", port, tls=tls), "test", [], lambda _: None, quiet=True)))
    link.start()
    wait_for(lambda: link.connected or link.problem, "the broker's answer")
    return link


def test_a_lost_sites_certificates_stay_revoked_when_its_name_is_used_again(rig):
    office = enrolled(rig.folder / "office", "north", "south", port=(port := free_port()))
    lost = [shutil.copytree(office / "sites/north", rig.folder / "first")]
    run("enrol", "site", "north", "--dir", office)
    lost.append(shutil.copytree(office / "sites/north", rig.folder / "renewed"))
    broker = rig.run("broker", require("mosquitto"), "-c", "mosquitto.conf", cwd=office / f"brokers/localhost-{port}")
    wait_for(lambda: "running" in broker.log, "the broker")
    aggregator = rig.run("east", *WAYSIDE, "aggregator", "run", office / "regions/east/region.toml")
    thief = connect(rig, port, lost[0])
    run("enrol", "site", "north", "--remove", "--dir", office)
    shutil.rmtree(office / "sites/north")
    run("enrol", "site", "north", "--region", "east", "--dir", office)
    broker.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "Reloading" in broker.log and "connected" in aggregator.log, "the reload")
    # One that never hung up is not asked for its certificate again, and must be off the access list.
    assert thief.publish(*batch("north", [Passage(START, 9)], spool="ffffffffffff"))
    wait_for(lambda: not thief.busy, "the broker to take it")
    assert [connect(rig, port, home).connected for home in (*lost, office / "sites/south")] == [False, False, True]
    connect(rig, port, office / "sites/north").publish(*batch("north", [Passage(START, 1)]))
    assert wait_for(lambda: query(office / "regions/east/east.db", "SELECT lane FROM passages"), "a vehicle") == [(1,)]


def test_a_site_that_the_first_release_removed_is_revoked_when_its_name_is_used_again(tmp_path):
    registry = json.loads((path := enrolled(tmp_path, "north") / "enrolled.json").read_text())
    path.write_text(json.dumps({"version": 1, "brokers": registry["brokers"], "regions": {}, "neighbours": []}))
    run("enrol", "site", "north", "--region", "east", "--dir", tmp_path)
    assert json.loads(path.read_text())["revoked"] == registry["issued"]["sites/north/site"]
    assert "user site-north\n" not in (tmp_path / "brokers/localhost-8883/acl").read_text()


def test_one_rotation_reaches_every_folder_and_survives_renewal_and_upgrade(tmp_path):
    office = enrolled(tmp_path / "office", "north", "south", "lost")
    stale = shutil.copy(office / "plate.key", tmp_path / "stale.key")
    installed = shutil.copy(office / "plate.key", tmp_path / "installed.key")
    run("enrol", "site", "lost", "--remove", "--dir", office)
    said = run("enrol", "rotate-key", "--from", "2026-02-01", "--dir", office)[1]
    assert "2 site(s)" in said
    assert "wayside-install (or install.sh) on it before 2026-02-01 00:00 UTC" in said
    run("enrol", "site", "north", "--dir", office)
    rotated, folders = (
        read_key(office / "plate.key"),
        [office / f"sites/{n}/plate.key" for n in ("north", "south", "lost")],
    )
    assert [read_key(each) for each in folders] == [rotated, rotated, read_key(stale)]
    for source in (folders[0], stale):  # as install.sh does
        run("agent", "new-key", installed, "--update-from", source)
        assert read_key(installed) == rotated

    run("enrol", "rotate-key", "--destroy-past", "--dir", office)
    run("agent", "new-key", installed, "--update-from", folders[1])
    assert read_key(stale) not in read_key(installed)
    assert Keys(read_key(installed)).at(START) == Keys(rotated).at(START)

    run("agent", "new-key", folders[0], "--from", "2099-01-01")
    assert "is kept" in run("enrol", "site", "north", "--dir", office)[1]
    assert len(Keys(read_key(folders[0])).starts) == 2


def test_a_regions_broker_moves_only_on_purpose_and_every_file_follows(tmp_path):
    move = ["enrol", "region", "east", "--host", "new.example", "--dir", enrolled(tmp_path, "north")]
    assert (run(*move)[0], run(*move, "--move")[0]) == (1, 0)
    for name in ("regions/east/region.toml", "sites/north/site.toml"):
        assert 'broker = "mqtts://new.example:8883"' in (tmp_path / name).read_text()
    assert "user site-north" in (tmp_path / "brokers/new.example-8883/acl").read_text()


@pytest.mark.parametrize("neighbour", ["away", "removed"])
def test_no_file_that_wayside_writes_holds_an_expired_pseudonym(tmp_path, neighbour):
    """A convoy, a passage from the future and one of a later release, at a region whose neighbour has gone."""
    random, sites, now = np.random.default_rng(0), "abcd", START
    names = [random.bytes(8).hex() for _ in range(402)]
    trips = [(start, np.cumsum([0, *random.uniform(30, 60, 3)])) for start in random.uniform(0, 2300, 400)]
    trips += [(1800 + gap, np.array([0, 400, 445, 490])) for gap in (0, 1.5)]
    (card := tmp_path / "card").mkdir()
    (card / "spool.db").write_bytes(b"ruined, with " + bytes.fromhex(names[0]) * 20)
    settings = {"convoys": {"false_alerts_per_day": 100}, "neighbour": [{"region": "west", "share_sites": ["a", "d"]}]}
    config, mail = region_config(tmp_path, **settings), []
    east = Region(config, Store(config.settings.database), now)
    uplink = uplink_in(card, lambda *message: mail.append(Message(*message)) is None, lambda: now, site="a")
    passed = [
        (START + start + offsets[place], site, name)
        for name, (start, offsets) in zip(names, trips, strict=True)
        for place, site in enumerate(sites)
    ]
    numbers = dict.fromkeys(sites, 1)
    for now in np.arange(START + 60, START + 2600, 60).tolist():
        for site in sites:
            records = [
                Passage(at, 1, pseudonym=name) for at, where, name in passed if where == site and now - 60 <= at < now
            ]
            records += [DeviceReport(now, "camera")]
            mail.append(batch(site, records, numbers[site]))
            numbers[site] += len(records)
            uplink.add(records)  # it is never confirmed
        east.work(mail, now)
        mail.clear()
        uplink.commit()
    future = Passage(START + 9000 * DAY, 1, pseudonym=names[1])
    unknown = batch("a", [future, future], numbers["a"]).payload.replace(b"\xdc\0\x12\x01", b"\xdc\0\x12\x63", 1)
    east.work([Message("wayside/east/sites/a/data", unknown)], now)
    uplink.add([future])
    uplink.commit()
    assert all(count(config.settings.database, table) for table in ("convoys", "outbox", "unreadable_records"))

    def holders(*messages):
        wanted = [form for name in names for form in (name.encode(), bytes.fromhex(name))]
        files = {path.name: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        files["messages"] = b"".join(each.payload for each in messages)
        return {name.split(".corrupt")[0] for name, data in files.items() if any(form in data for form in wanted)}

    backup.back_up(config.settings.database, tmp_path / "bare.db", pseudonyms=False)
    assert {"spool.db", "spool.db-wal", "east.db-wal", "messages"} <= holders(*east.work([], now, 10**6))
    now += 30 * DAY + 3600
    east.store.close()
    config = region_config(tmp_path, **settings | ({"neighbour": []} if neighbour == "removed" else {}))
    sent = Region(config, store := Store(config.settings.database), now).work([], now)
    for _ in range(10):
        uplink.commit()
    uplink.send(0)
    assert holders(*sent, *mail) == set()
    assert count(store.path) == len([each for each in passed if each[0] < START + 2580]) + 1 < uplink.backlog
    assert bool(sent) == (neighbour == "away")


def test_a_spool_follows_its_regions_shorter_retention_even_offline(tmp_path):
    now = START
    with closing(uplink_in(tmp_path, lambda *_: False, lambda: now)) as uplink:
        uplink.add([Passage(START, 1, pseudonym="ab" * 8)])
        uplink.hear_pseudonym_days(7)
    for now, held in ((START + 6 * DAY, True), (START + 8 * DAY, False)):
        uplink_in(tmp_path, lambda *_: False, lambda: now).close()  # noqa: B023
        assert (b"\xab" * 8 in (tmp_path / "spool.db").read_bytes()) == held
