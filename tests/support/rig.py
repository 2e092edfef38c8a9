"""Real processes on loopback: brokers, agents and aggregators that a test can start, kill and watch."""

import json
import os
import queue
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from wayside.config.brokers import Broker
from wayside.mqtt.link import Connected, Link
from wayside_agent.outbound.journal import journal_path, read_journal
from wayside_sim.demo.broker import free_port
from wayside_sim.demo.deployment import write_toml
from wayside_sim.firmware.player import Port

WAYSIDE = [sys.executable, "-m", "wayside"]


def wait_for(condition, what="the condition", timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def require(program):
    """The program's path. A test without it is skipped, except in CI, which installs it."""
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def wayside(*arguments, check=True, **options):
    """Run the command as a user would. It must never show a traceback."""
    done = subprocess.run(
        [*WAYSIDE, *map(str, arguments)], capture_output=True, text=True, stdin=subprocess.DEVNULL, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def query(database, sql, *values):
    """Rows from a database that a process may still be creating."""
    if not Path(database).exists():
        return []
    with closing(sqlite3.connect(database, timeout=30)) as connection:
        try:
            return connection.execute(sql, values).fetchall()
        except sqlite3.OperationalError as error:
            if "no such table" not in str(error) and "locked" not in str(error):
                raise
            return []


def count(database, table="passages", where="1"):
    return next(iter(query(database, f"SELECT count(*) FROM {table} WHERE {where}")), [0])[0]


def unconfirmed(spool):
    """How many records a spool file and its journal hold that the aggregator has not confirmed."""
    entries, waiting = list(read_journal(journal_path(Path(spool)))), 0
    for (state,) in query(spool, "SELECT state FROM series"):
        series = json.loads(state[4:])
        own = [each for each in entries if each.series == series["id"] and each.first >= series["next"]]
        end = max([series["next"], *(each.first + len(each.records) for each in own)])
        waiting += end - max(series["oldest"], series["confirmed"] + 1, *(each.confirmed + 1 for each in own))
    return waiting


def spooled_records(spool):
    """Every record that a spool file and its journal hold, packed. One that is being committed may come twice."""
    journalled = [packed for entry in read_journal(journal_path(Path(spool))) for packed in entry.records]
    return journalled + [packed for (packed,) in query(spool, "SELECT packed FROM records")]


def fetch(url, body=None, **headers):
    """The status and the body, decoded if it is JSON. A dictionary is posted as JSON."""
    if isinstance(body, dict):
        body, headers = json.dumps(body).encode(), {"Content-Type": "application/json"} | headers
    try:
        response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            urllib.request.Request(url, body, headers), timeout=60
        )
    except urllib.error.HTTPError as error:
        response = error
    with response:
        text = response.read().decode()
    return response.status, json.loads(text) if text and "json" in response.headers["Content-Type"] else text


class Process:
    def __init__(self, command, log, **options):
        self._command, self.log_path, self._options = [*map(str, command)], log, options
        self.start()

    def start(self):
        with self.log_path.open("ab") as log:
            self.popen = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=log, stderr=log, **self._options)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        self.popen.wait(60)
        self.popen.stdin.close()
        return self.popen.returncode

    def kill(self):
        self.stop(signal.SIGKILL)


class BrokerProcess(Process):
    """Mosquitto runs on its default limits, with `extra` lines of configuration."""

    def __init__(self, kind, folder, extra=""):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        command = [sys.executable, "-m", "wayside_sim.demo.child", "broker", self.port]
        if kind == "mosquitto":
            config = folder / f"mosquitto-{self.port}.conf"
            config.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{extra}")
            command = [require("mosquitto"), "-c", config]
        super().__init__(command, folder / f"broker-{self.port}.log")

    def start(self):
        super().start()
        wait_for(self._listening, "the broker")

    def _listening(self):
        assert self.popen.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Listener:
    """An MQTT client that keeps what it hears."""

    def __init__(self, broker, *topics):
        self._inbox, self._heard = queue.SimpleQueue(), []
        self.link = Link(Broker("127.0.0.1", broker.port), f"listener-{id(self)}", topics, self._inbox.put)
        self.link.start()
        wait_for(lambda: self.link.connected, "the listener to connect")

    def heard(self, ending=""):
        while not self._inbox.empty():
            self._heard.append(self._inbox.get())
        return [each.payload for each in self._heard if not isinstance(each, Connected) and each.topic.endswith(ending)]

    def close(self):
        self.link.close()


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        self.database = self.folder / "east.db"

    def broker(self, kind="mosquitto", extra=""):
        return self._keep(BrokerProcess(kind, self.folder, extra))

    def port(self, link):
        return self.enter_context(closing(Port(self.folder / link)))

    def listener(self, broker, *topics):
        return self.enter_context(closing(Listener(broker, *topics)))

    def aggregator(self, broker, region="east", clock=None, release=None, **settings):
        values = {"region": region, "broker": broker.url, "database": f"{region}.db"} | settings
        return self._service("aggregator", region, values, clock, release)

    def run(self, name, *command, **options):
        return self._keep(Process(command, self.folder / f"{name}.log", **options))

    def serve(self, database, *options):
        """The address of `wayside serve` on this database."""
        server = self.run("serve", *WAYSIDE, "serve", database, "--listen", "127.0.0.1:0", *options)
        return wait_for(lambda: re.search(r"http://\S+", server.log), "the dashboard")[0]

    def agent(self, broker, site="north", clock=None, release=None, **settings):
        values = {"site": site, "region": "east", "state_dir": f"state/{site}"} | settings | {"broker": broker.url}
        return self._service("agent", site, values, clock, release)

    def _service(self, role, name, values, clock, release):
        """With a FastClock it runs as in the demo, else by its own command. With a Release, that code runs."""
        path = write_toml(self.folder / f"{name}.toml", values)
        command = [*WAYSIDE, role, "run", path]
        if clock is not None:
            command = [
                sys.executable,
                "-m",
                "wayside_sim.demo.child",
                role,
                path,
                clock.start,
                clock.rate,
                clock.origin,
            ]
        return self._keep(Process(command, self.folder / f"{name}.log", env=release and release.environment))

    def _keep(self, process):
        self.callback(process.kill)
        return process
