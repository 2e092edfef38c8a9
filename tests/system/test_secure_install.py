"""Enrolment, mutual TLS and access lists, on Mosquitto."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from support.offline import START, batch, weighing_line
from support.rig import WAYSIDE, count, query, require, unconfirmed, wait_for, wayside
from wayside import Passage
from wayside.config.brokers import Broker, Tls
from wayside.mqtt.link import Link, Message
from wayside_aggregator.enrol.authority import Authority
from wayside_sim.demo.broker import free_port

ROOT = Path(__file__).resolve().parents[2]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"}


def run_broker(rig, port):
    broker = rig.run(
        f"broker-{port}",
        require("mosquitto"),
        "-c",
        "mosquitto.conf",
        cwd=rig.folder / f"deployment/brokers/localhost-{port}",
    )
    wait_for(lambda: "running" in broker.log, "the broker")
    return broker


def run_region(rig, name):
    aggregator = rig.run(name, *WAYSIDE, "aggregator", "run", rig.folder / f"deployment/regions/{name}/region.toml")
    wait_for(lambda: "connected" in aggregator.log, "the aggregator")
    return rig.folder / f"deployment/regions/{name}/{name}.db"


def client(rig, port, stem, *subscriptions):
    stem, heard = rig.folder / "deployment" / stem, []
    tls = Tls(ca_file=stem.with_name("ca.crt"), cert_file=stem.with_suffix(".crt"), key_file=stem.with_suffix(".key"))
    link = rig.enter_context(closing(Link(Broker("localhost", port, tls=tls), "test", subscriptions, heard.append)))
    link.start()
    wait_for(lambda: link.connected, "the client")
    return link, heard


def trust_another_authority(rig, home):
    Authority(rig.folder).issue(rig.folder / "other/site", "site-north", 99)
    shutil.copy(rig.folder / "other/ca.crt", home)


def hold_another_authoritys_certificate(rig, home):
    Authority(rig.folder).issue(rig.folder / "other/site", "site-north", 99)
    for name in ("site.crt", "site.key"):
        shutil.copy(rig.folder / "other" / name, home)


def expire(rig, home):
    Authority(rig.folder / "deployment").issue(home / "site", "site-north", -1)


def pose(rig, home):
    for name in ("site.crt", "site.key"):
        shutil.copy(home.parent / "south" / name, home)


@pytest.mark.parametrize(
    ("mischief", "cause"),
    [
        (trust_another_authority, "the broker's certificate is from another certificate authority"),
        (hold_another_authoritys_certificate, "the broker does not trust the certificate authority"),
        (expire, "cert_file has expired"),
        (pose, "the certificate is for site south, so the broker refuses records sent as site north"),
    ],
)
@pytest.mark.slow
def test_a_refused_site_is_told_why_and_loses_nothing(rig, mischief, cause):
    port, home = free_port(), rig.folder / "deployment/sites/north"
    wayside("enrol", "region", "east", "--host", "localhost", "--port", port, cwd=rig.folder)
    for name in ("north", "south"):
        wayside("enrol", "site", name, "--region", "east", cwd=rig.folder)
    scale = rig.port("scale")
    wayside("agent", "init", home / "site.toml", "--port", scale.link, "--protocol", "wim-pairs")
    mischief(rig, home)
    run_broker(rig, port)
    database, agent = run_region(rig, "east"), rig.run("north", *WAYSIDE, "agent", "run", home / "site.toml")
    wait_for(lambda: ": reading" in agent.log, "the port")
    scale.write(b"".join(map(weighing_line, range(20))))
    wait_for(lambda: cause in agent.log and unconfirmed(home / "state/spool.db") > 20, cause)
    checked = wayside("agent", "check", home / "site.toml", check=False)
    assert (checked.returncode, cause in checked.stdout, count(database), agent.stop()) == (1, True, 0, 0)
    wayside("enrol", "site", "north", cwd=rig.folder)
    agent.start()
    wait_for(lambda: count(database) == 20, "the spool to drain")


def test_bridged_regions_share_only_what_is_meant_for_each_other(rig):
    east_port, west_port = free_port(), free_port()
    subprocess.run(
        [ROOT / "deploy/two-regions.sh", "localhost", str(east_port), "localhost", str(west_port)],
        cwd=rig.folder,
        env=ENVIRONMENT,
        check=True,
    )
    east_broker, _ = run_broker(rig, east_port), run_broker(rig, west_port)
    east, west = run_region(rig, "east"), run_region(rig, "west")
    north, north_heard = client(rig, east_port, "sites/north/site", "#")
    _, stranger_heard = client(rig, east_port, "regions/west/region", "#")
    _, south_heard = client(rig, west_port, "sites/south/site", "#")
    _, reader_heard = client(rig, east_port, "regions/east/reader", "#")
    for site in ("someone-else", "north"):
        north.publish(*batch(site, [Passage(START, 1)]))
    wait_for(lambda: count(west, "boundary_passages"), "the shared vehicle")
    assert query(east, "SELECT site FROM passages") == query(west, "SELECT site FROM boundary_passages") == [("north",)]

    def topics(heard):
        return {each.topic for each in heard if isinstance(each, Message)}

    wait_for(
        lambda: len(topics(north_heard)) > 1 and topics(south_heard) and topics(reader_heard), "what they may read"
    )
    assert topics(north_heard) == {"wayside/east/status", "wayside/east/sites/north/confirmed"}
    assert (topics(stranger_heard), topics(south_heard), topics(reader_heard)) == (
        set(),
        {"wayside/west/status"},
        {"wayside/east/status"},
    )
    wayside("enrol", "site", "north", "--remove", cwd=rig.folder)
    east_broker.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "Reloading" in east_broker.log, "the reload")
    assert "site-north" not in next((rig.folder / "deployment/brokers").glob(f"*{east_port}/acl")).read_text()


@pytest.mark.slow
def test_the_installer_can_be_run_twice_keeps_the_spool_and_survives_a_bad_upgrade(tmp_path):
    bundle, root = shutil.copytree(ROOT / "deploy", tmp_path / "bundle"), tmp_path / "root"
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", bundle / "wheels"],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    wayside("enrol", "region", "east", "--host", "localhost", cwd=tmp_path)
    wayside("enrol", "site", "north", "--region", "east", cwd=tmp_path)
    # This bundle holds only Wayside, and borrows its dependencies from the tests' own environment.
    environment = os.environ | {
        "DESTDIR": str(root),
        "PYTHON": sys.executable,
        "PYTHONPATH": str(Path(pytest.__file__).parents[1]),
    }

    def install():
        return subprocess.run(
            [bundle / "install.sh", "agent", tmp_path / "deployment/sites/north"], env=environment, capture_output=True
        ).returncode

    assert install() == 0
    home, first = root / "var/lib/wayside/site", (root / "opt/wayside/current").resolve()
    (home / "state").mkdir()
    for name in ("state/spool.db", "site.toml"):
        (home / name).write_text("mine")
    wayside("agent", "new-key", home / "plate.key", "--from", "2099-01-01")
    assert install() == 0
    assert b"from 2099" in (home / "plate.key").read_bytes()
    assert (second := (root / "opt/wayside/current").resolve()) != first
    next((bundle / "wheels").iterdir()).write_text("cut short")
    assert install() != 0
    assert ((root / "opt/wayside/current").resolve(), len(list(second.parent.iterdir()))) == (second, 2)
    assert [(home / name).read_text() for name in ("state/spool.db", "site.toml")] == ["mine", "mine"]
    assert b"version" in subprocess.check_output([root / "usr/local/bin/wayside", "--version"], env=environment)
    assert (root / "etc/udev/rules.d/70-wayside.rules").exists()


@pytest.mark.parametrize("role", ["agent", "aggregator", "broker"])
def test_systemd_accepts_each_unit(tmp_path, role):
    text = (ROOT / f"deploy/wayside-{role}.service").read_text()
    (unit := tmp_path / f"wayside-{role}.service").write_text(
        re.sub(r"/opt/wayside/current/bin/wayside|/usr/sbin/mosquitto", "/bin/true", text)
    )
    done = subprocess.run([require("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr


def test_the_enrolled_broker_starts_beside_a_file_that_a_power_cut_filled_with_zeros(rig):
    wayside("enrol", "region", "east", "--host", "localhost", "--port", port := free_port(), cwd=rig.folder)
    (rig.folder / f"deployment/brokers/localhost-{port}/mosquitto.db").write_bytes(bytes(4096))
    run_broker(rig, port)
