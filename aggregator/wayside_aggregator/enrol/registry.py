"""Who is enrolled, and the access lists and bridges that follow from it."""

import getpass
import hashlib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

import msgspec

from wayside.errors import WaysideError, refuse_newer
from wayside.formats import topics
from wayside.mqtt.certificates import site_identity
from wayside.whole_files import write_whole

# Version 2 holds revocations, which a release that knows only version 1 would undo.
REGISTRY_VERSION = 2
LOOPBACK = ("localhost", "127.0.0.1")


class Address(NamedTuple):
    host: str
    port: int

    @property
    def url(self) -> str:
        return f"mqtts://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @property
    def identity(self) -> str:
        """The name in the broker's certificate, under which it bridges to others."""
        return f"broker-{hashlib.sha256(self.url.encode()).hexdigest()[:12]}"


def region_identity(region: str) -> str:
    return f"region-{region}"


class Registry(msgspec.Struct):
    version: int = REGISTRY_VERSION
    brokers: dict[str, Address] = {}  # by region
    regions: dict[str, str] = {}  # by site
    neighbours: list[tuple[str, str]] = []
    # Serial numbers in hex: those in force by the path of their latest certificate, and those revoked.
    issued: dict[str, list[str]] = {}
    revoked: list[str] = []
    # By site: how often it has been removed or replaced.
    removals: dict[str, int] = {}

    @classmethod
    def load(cls, path: Path) -> "Registry":
        try:
            registry = msgspec.json.decode(path.read_bytes(), type=cls) if path.exists() else cls()
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise WaysideError(f"is damaged: {error}", path) from None
        refuse_newer("enrolment", registry.version, REGISTRY_VERSION, path)
        named = {*registry.regions.values(), *(region for pair in registry.neighbours for region in pair)}
        if unknown := sorted(named - registry.brokers.keys()):
            raise WaysideError(f"is damaged: it names region {unknown[0]!r}, which has no broker", path)
        return registry

    def save(self, path: Path) -> None:
        self.version = REGISTRY_VERSION
        write_whole(path, msgspec.json.format(msgspec.json.encode(self)))

    def note_issued(self, holder: str, serial: str | None) -> None:
        if serial is not None and serial not in (*self.issued.get(holder, ()), *self.revoked):
            self.issued.setdefault(holder, []).append(serial)

    def revoke(self, holder: str) -> None:
        self.revoked += self.issued.pop(holder, [])

    def identity(self, site: str) -> str:
        return site_identity(site, self.removals.get(site, 0))

    def pairs(self) -> list[tuple[str, str]]:
        """Each (from, to) of neighbouring regions."""
        return sorted({*self.neighbours, *((b, a) for a, b in self.neighbours)})

    def access_list(self, broker: Address) -> str:
        rights: dict[str, list[str]] = {}
        for user, right in self._rights(broker):
            rights.setdefault(user, []).append(f"topic {right}")
        blocks = ["\n".join([f"user {user}", *lines]) for user, lines in rights.items()]
        return "\n\n".join(["# Written by wayside enrol. Whatever is not listed is refused.", *blocks]) + "\n"

    def _rights(self, broker: Address) -> Iterator[tuple[str, str]]:
        for region in [name for name, address in self.brokers.items() if address == broker]:
            user = region_identity(region)
            reads = [topics.site_data(region, "+"), topics.site_status(region, "+"), topics.peer(region, "+", "#")]
            reads.append(topics.region_status(region))
            writes = [topics.site_confirmed(region, "+"), topics.site_control(region, "+", "+")]
            yield from [(user, f"read {topic}") for topic in reads]
            yield from [
                (user, f"write {t}") for t in (*writes, topics.region_status(region), topics.region_output(region, "#"))
            ]
            yield from [
                (reader_identity(region), f"read {t}")
                for t in (topics.region_status(region), topics.region_output(region, "#"))
            ]
        for site, region in self.regions.items():
            if self.brokers[region] == broker:
                reads = [
                    topics.site_confirmed(region, site),
                    topics.site_control(region, site, "+"),
                    topics.region_status(region),
                ]
                yield from [
                    (self.identity(site), f"write {each(region, site)}")
                    for each in (topics.site_data, topics.site_status)
                ]
                yield from [(self.identity(site), f"read {topic}") for topic in reads]
        for sender, receiver in self.pairs():
            topic, near, far = topics.peer(receiver, sender, "#"), self.brokers[sender], self.brokers[receiver]
            if near == broker:
                yield region_identity(sender), f"write {topic}"
            if near != far and broker in (near, far):
                yield (f"to-{far.identity}", f"read {topic}") if broker == near else (near.identity, f"write {topic}")

    def mosquitto_config(self, broker: Address) -> str:
        """A broker pushes to its neighbours' brokers what is addressed to them, and pulls nothing."""
        outgoing: dict[Address, list[str]] = {}
        for sender, receiver in self.pairs():
            if self.brokers[sender] == broker != self.brokers[receiver]:
                outgoing.setdefault(self.brokers[receiver], []).append(
                    f"topic {topics.peer(receiver, sender, '#')} out 1"
                )
        bridges = [
            line
            for far, shared in outgoing.items()
            for line in (
                f"\nconnection to-{far.identity}\naddress {far.host}:{far.port}\nlocal_username to-{far.identity}",
                "bridge_cafile ca.crt\nbridge_certfile broker.crt\nbridge_keyfile broker.key",
                "cleansession true\nnotifications false\nrestart_timeout 1 15",
                *shared,
            )
        ]
        template = Template(files(__package__).joinpath("mosquitto.conf").read_text())
        bind = " 127.0.0.1" if broker.host in LOOPBACK else ""
        return template.substitute(user=getpass.getuser(), port=broker.port, bind=bind, bridges="\n".join(bridges))


def reader_identity(region: str) -> str:
    """For other programs, which may read a region's status and outputs and nothing else."""
    return f"reader-{region}"
