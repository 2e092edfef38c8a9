"""`wayside agent check`: test everything that the agent needs, and say how to fix what fails."""

import os
import queue
import secrets
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import click

from wayside.clock import Clock
from wayside.config.brokers import parse_broker
from wayside.config.keys import SiteSettings
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.formats.faults import FAULTS, place_of
from wayside.formats.records import INTERVAL_S, ClockQuality
from wayside.formats.wire import SPOOL_ID_BYTES, decode_confirmation, encode_batch
from wayside.mqtt.certificates import own_certificate, silence_cause
from wayside.mqtt.link import Connected, Link, Message
from wayside.tables.dates import iso
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.base import Garbled, Reading, SelfTest, Timed, TimeFix
from wayside_agent.field import site_argument
from wayside_agent.field.watch import other_owner_lines
from wayside_agent.outbound import console
from wayside_agent.ports import polling
from wayside_agent.ports.messages import MessageReader
from wayside_agent.ports.reader import PORT_ERRORS, PortReader, open_port, port_advice, read_chunk
from wayside_agent.ports.readers import port_readers
from wayside_agent.ports.starting import Starter
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.base import STAGES, stage_class

LISTEN_S = 3.0
ANSWER_S = 6.0
RENEW_DAYS = 60
# Below this the spool cannot ride out even an hour.
MIN_FREE_MB = 20
_HAS_FIX = ", and has a fix"


class Finding(NamedTuple):
    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    detail: str

    def __str__(self) -> str:
        return f"{self.verdict:4}  {self.subject:13} {self.detail}"


@click.command()
@site_argument
def check(site_file: Path) -> None:
    """Test configuration, permissions, clock, disk, ports, broker and a round trip to the aggregator.

    It may run beside the agent, which it then asks about ports and broker. Exits 1 if anything fails.

    Example: wayside agent check site.toml
    """
    failed = False
    for finding in findings(site_file):
        click.secho(str(finding), fg={"ok": None, "warn": "yellow", "FAIL": "red"}[finding.verdict])
        failed |= finding.verdict == "FAIL"
    raise SystemExit(int(failed))


def findings(site_file: Path) -> Iterator[Finding]:
    try:
        config = SiteConfig.load(site_file)
        config.plate_key()
        parse_broker(config.settings.broker, config.settings.tls, config.settings.password_file)
        for name in STAGES:
            stage_class(name)(config, None)
    except WaysideError as error:
        yield Finding("FAIL", "configuration", str(error))
        return
    settings = config.settings
    yield Finding(
        "ok", "configuration", f"site {settings.site} of region {settings.region}, {len(config.devices)} device(s)"
    )
    yield from _permissions(settings)
    yield _disk(settings)
    yield from _certificate(settings)
    if (running := console.ask(settings.state_dir)) is not None:
        yield _clock(config, gps_fix=running.status.details["clock"] == "synced")
        yield from _as_running(running)
        return
    with ThreadPoolExecutor() as pool:
        ports = [each for found in pool.map(_port, port_readers(config, lambda *_: None)) for each in found]
    yield _clock(config, gps_fix=any(each.detail.endswith(_HAS_FIX) for each in ports))
    yield from ports
    yield from _round_trip(settings)


def _existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if each.exists())


def _permissions(settings: SiteSettings) -> Iterator[Finding]:
    folder = _existing(settings.state_dir)
    if folder.is_dir() and os.access(folder, os.W_OK | os.X_OK):
        yield Finding("ok", "permissions", f"{settings.state_dir} can be written")
    else:
        yield Finding(
            "FAIL", "permissions", f"{folder} is not a folder that this user can write; chown it, or change state_dir"
        )
    for secret in (settings.plate_key_file, settings.password_file, settings.tls and settings.tls.key_file):
        if isinstance(secret, Path) and secret.exists() and secret.stat().st_mode & 0o007:
            yield Finding("warn", "permissions", f"anyone here can read a key; run: chmod 600 {secret}")


def _clock(config: SiteConfig, gps_fix: bool) -> Finding:
    clock, has_gps = Clock(), any(device.protocol == "nmea" for device in config.devices)
    now, quality = iso(clock.now()), clock.quality()
    if quality == ClockQuality.SYNCED and (gps_fix or not has_gps):
        return Finding("ok", "clock", f"{now}, synchronised")
    if quality == ClockQuality.SYNCED:
        return Finding("warn", "clock", f"{now} is synchronised, but the GPS receiver gives no time to fall back on")
    if gps_fix:
        return Finding("ok", "clock", f"{now}, to be set by GPS")
    fix = "run: timedatectl set-ntp true, or " + (
        "mend the GPS receiver, which gives no time" if has_gps else "add a GPS receiver (protocol nmea)"
    )
    if quality == ClockQuality.UNSET:
        return Finding("FAIL", "clock", f"{now} was never set; {fix}")
    return Finding("warn", "clock", f"{now} is not synchronised, so travel times will drift; {fix}")


def _disk(settings: SiteSettings) -> Finding:
    free_mb = shutil.disk_usage(_existing(settings.state_dir)).free / 1e6
    used_mb = sum(path.stat().st_size for path in settings.state_dir.rglob("*") if path.is_file()) / 1e6
    needed_mb = max(settings.spool_mb + (settings.capture.total_mb if settings.capture else 0) - used_mb, MIN_FREE_MB)
    if free_mb >= needed_mb:
        return Finding("ok", "disk", f"{free_mb:,.0f} MB free")
    fix = "free some, or lower spool_mb and the captures' total_mb"
    return Finding(
        "FAIL" if free_mb < MIN_FREE_MB else "warn", "disk", f"{free_mb:,.0f} MB free of {needed_mb:,.0f} needed; {fix}"
    )


def _certificate(settings: SiteSettings) -> Iterator[Finding]:
    if (certificate := own_certificate(settings.tls)) is not None:
        end = certificate.not_valid_after_utc.timestamp()
        if end - time.time() > RENEW_DAYS * 86_400:
            yield Finding("ok", "certificate", f"valid until {iso(end)}")
        else:
            yield Finding(
                "warn" if end > time.time() else "FAIL", "certificate", f"ends on {iso(end)}; enrol the site again"
            )


def _as_running(running: console.Snapshot) -> Iterator[Finding]:
    details = running.status.details
    for name, device in details["devices"].items():
        if device["problem"] or not device["up"]:
            yield Finding("FAIL", name, device["problem"] or "the device is silent; check its power, cable and address")
        elif device["readings"]:
            yield Finding("ok", name, f"the running agent has had {device['readings']:,} readings")
        else:
            yield Finding("warn", name, "its port is open, but the running agent has had no reading yet")
    for fault in details["health"]:
        if (kind := FAULTS.get(fault["name"])) is not None:
            yield Finding("warn", fault["name"], f"{kind.meaning} ({place_of(fault)}). {kind.advice}")
    yield from (Finding("warn", "spool", line) for line in other_owner_lines(details))
    for subject, problem in (("spool", details["disk_problem"]), ("broker", details["broker_problem"])):
        yield Finding("FAIL", subject, problem) if problem else Finding("ok", subject, "says the running agent")
    age_s = details.get("confirmed_s_ago")
    if details["delivery_problem"]:
        yield Finding("FAIL", "aggregator", details["delivery_problem"])
    elif age_s is not None and age_s <= 2 * INTERVAL_S and not details["broker_problem"]:
        yield Finding("ok", "aggregator", f"it confirmed records {age_s} s ago")
    elif not details["broker_problem"]:
        yield Finding("warn", "aggregator", "it has confirmed nothing lately; check again in a minute")


def _port(reader: PortReader) -> list[Finding]:
    if isinstance(reader, MessageReader):
        problem, names = reader.try_opening(ANSWER_S), [str(each.name) for each in reader.devices.values()]
        detail = (
            f"{reader.url}: {problem}" if problem else f"{reader.url} opens; watch for its reads once the agent runs"
        )
        return [Finding("FAIL" if problem else "ok", name, detail) for name in names]
    found = []
    try:
        with open_port(reader.url, next(iter(reader.devices.values())), polling.READ_S) as port:
            for device in reader.devices.values():
                driver, readings, heard = DRIVERS[device.protocol](device), list[Reading](), 0
                Starter(port, device).start()
                requests, deadline = driver.requests(), time.monotonic() + LISTEN_S
                while time.monotonic() < deadline and not _is_enough(device.protocol, readings):
                    request = next(requests, None)
                    chunk = read_chunk(port) if request is None else polling.exchange(port, driver, request)[0]
                    readings += (driver.sent(request) if request else []) + driver.feed(chunk)
                    heard += len(chunk.removeprefix(request or b""))
                found.append(_judge_port(str(device.name), device.protocol, reader.url, readings, heard))
    except PORT_ERRORS as error:
        found += [
            Finding("FAIL", str(each.name), f"{reader.url}: {port_advice(error)}") for each in reader.devices.values()
        ]
    return found


def _is_enough(protocol: str, readings: list[Reading]) -> bool:
    """A polled device must answer its usual request, which need not be its first. A GPS receiver must give a time."""
    sound = [each for each in readings if isinstance(each, TimeFix if protocol == "nmea" else Timed)]
    return len(sound) > DRIVERS[protocol].polled


def _judge_port(name: str, protocol: str, url: str, readings: list[Reading], heard: int) -> Finding:
    if faults := next((each.faults for each in readings if isinstance(each, SelfTest) and each.faults), None):
        return Finding("FAIL", name, f"{url}: {'; '.join(faults)}")
    fixes = [each for each in readings if isinstance(each, TimeFix)]
    if fixes and not fixes[-1].plausible:
        return Finding("FAIL", name, f"{url} says that it is {iso(fixes[-1].stamp or 0)}; update its firmware")
    if protocol == "nmea" and not fixes and any(isinstance(each, Timed) for each in readings):
        return Finding("warn", name, f"{url} speaks nmea, but has no fix; see that its antenna has the sky")
    if _is_enough(protocol, readings):
        return Finding("ok", name, f"{url} speaks {protocol}{_HAS_FIX if fixes else ''}")
    if advice := next((e.reason for e in readings if isinstance(e, Garbled) and e.understood), None):
        return Finding("FAIL", name, f"{url}: {advice}")
    # One undecodable piece may be the end of a record that began before the port opened.
    if sum(isinstance(each, Garbled) for each in readings) > 1 or heard > 300:
        return Finding(
            "FAIL", name, f"what {url} sends is not {protocol} at this baud rate; run: wayside agent probe {url}"
        )
    if DRIVERS[protocol].gathered == "sweeps":
        return Finding("FAIL", name, f"{url} opens, but the radar is silent; check its power, wiring and set-up")
    if protocol == "nmea":
        return Finding("FAIL", name, f"{url} opens, but the receiver is silent; check its power and cable")
    if DRIVERS[protocol].polled:
        return Finding(
            "FAIL", name, f"nothing answers at this address and baud rate; run: wayside agent probe {url} --poll"
        )
    return Finding("warn", name, f"{url} opens, but no record came in {LISTEN_S:g} s; that is normal with no traffic")


def _round_trip(settings: SiteSettings) -> Iterator[Finding]:
    """An empty batch, which the aggregator confirms and does not store."""
    names, spool = (settings.region, settings.site), secrets.token_hex(SPOOL_ID_BYTES)
    broker, inbox = (
        parse_broker(settings.broker, settings.tls, settings.password_file),
        queue.SimpleQueue[Message | Connected](),
    )
    with closing(
        Link(broker, f"wayside-check-{spool}", [topics.site_confirmed(*names)], inbox.put, quiet=True)
    ) as link:
        link.start()
        deadline = time.monotonic() + ANSWER_S
        while not link.connected and link.problem is None and time.monotonic() < deadline:
            time.sleep(0.02)
        if not link.connected:
            problem = link.problem or "no answer"
            fix = (
                ""
                if ";" in problem or "certificate" in problem
                else "; check the address, the network, and that it runs"
            )
            yield Finding("FAIL", "broker", f"{broker.address}: {problem}{fix}")
            return
        yield Finding("ok", "broker", f"{broker.address}, {'with' if broker.tls else 'without'} TLS")
        deadline = time.monotonic() + ANSWER_S
        while (sent_at := time.monotonic()) < deadline:
            link.publish(topics.site_data(*names), encode_batch(spool, 1, 1, 0, []))
            with suppress(queue.Empty, WaysideError):
                while (
                    not isinstance(reply := inbox.get(timeout=1), Message)
                    or decode_confirmation(reply.payload)[0] != spool
                ):
                    pass
                yield Finding("ok", "aggregator", f"answered in {1000 * (time.monotonic() - sent_at):.0f} ms")
                return
    yield Finding("FAIL", "aggregator", silence_cause(settings))
