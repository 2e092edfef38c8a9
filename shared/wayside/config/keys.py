"""The keys of SITE.toml and REGION.toml. Loading checks them without connecting to anything.

Tables that belong to one driver, stage or analysis are kept as they were read, and checked by their owner through
`Config.section`.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args

from msgspec import Meta, field

from wayside.config.brokers import BROKER_LIMIT_KB, Tls, parse_broker
from wayside.config.toml_files import Origin, Settings
from wayside.errors import refuse_newer
from wayside.formats.topics import NAME_PATTERN
from wayside.tables.dates import parse_timezone

CONFIG_VERSION = 1

Name = Annotated[str, Meta(pattern=NAME_PATTERN)]
# Of a road, or of a site that an agency's files may bring. It stands in no topic, so it may be in any script.
PlaceName = Annotated[str, Meta(pattern=r"\A(?![_.-])(?:[A-Za-z0-9_.-]|[^\x00-\xa0\s]){1,64}\Z")]
Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
# A position on a road. Far beyond this, adding a cell's length to it changes nothing.
Kilometres = Annotated[float, Meta(ge=-1e9, le=1e9)]
Lane = Annotated[int, Meta(ge=0, le=99)]
Baud = Annotated[int, Meta(gt=0, le=16_000_000)]
T = TypeVar("T")
S = TypeVar("S", bound=Settings)


def _refuse_repeats(what: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two {what} are both {name}")
        seen.add(name)


class Device(Settings, kw_only=True):
    """The keys of a [[device]] that every protocol has. Each driver's settings extend this."""

    port: str
    protocol: str
    name: Name | None = None
    baud: Baud = 9600
    framing: Annotated[str, Meta(pattern=r"\A[5-8][NEO][12]\Z")] = "8N1"
    lane: Lane | None = None
    direction: Lane = 1
    offset_m: Annotated[float, Meta(ge=-500, le=500)] = 0.0
    delay_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    # A scale or camera says nothing between vehicles. After this long without a record, it gives no count of zero.
    quiet_s: Positive = 1800.0
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        parse_timezone(self.timezone)

    @property
    def takes_messages(self) -> bool:
        """True if its port is an MQTT subscription or an HTTP listener, and not a stream of bytes."""
        return self.port.lower().startswith(("mqtt://", "mqtts://", "http://"))

    def connection(self) -> object:
        """The settings on which devices that share a port must agree."""
        return self.baud, self.framing

    def chosen_sensor(self) -> object:
        """Which of the sensors that send on its port it reads, if it chooses."""
        return None


class Capture(Settings, kw_only=True):
    directory: Path | None = None
    file_mb: Positive = 16
    total_mb: Positive = 512
    keep_days: Positive = 7


class Service(Settings, kw_only=True):
    region: Name
    broker: str
    tls: Tls | None = None
    password_file: Path | None = None
    max_message_kb: Annotated[int, Meta(ge=16, le=BROKER_LIMIT_KB)] = BROKER_LIMIT_KB
    version: int = CONFIG_VERSION

    def __post_init__(self) -> None:
        parse_broker(self.broker, self.tls)

    @property
    def max_message_bytes(self) -> int:
        return 1000 * self.max_message_kb


class SiteSettings(Service, kw_only=True):
    site: Name
    state_dir: Path
    devices: list[dict[str, Any]] = field(name="device", default_factory=list)
    plate_key_file: Path | None = None
    # A week at 250,000 vehicles a day, all with signature, weights and plate, takes about 300 MB.
    spool_mb: Annotated[float, Meta(ge=0.1)] = 512
    # So that an aggregator restored from last night's backup gets them again.
    keep_confirmed_days: NotNegative = 2
    pseudonym_days: Positive = 30
    # Trades seconds of delay for fewer bytes.
    metered: bool = False
    # The most that a power cut may lose. The agent works in ticks of half a second.
    sync_s: Annotated[float, Meta(ge=0.5, le=600)] = 0.5
    hold_s: Annotated[float, Meta(ge=0.5, le=600)] = 3.0
    join_window_s: Positive = 0.7
    capture: Capture | None = None


class Site(Settings, kw_only=True):
    """Where a site stands. A road is one carriageway, and `position_km` rises with travel."""

    name: PlaceName
    road: PlaceName | None = None
    position_km: Kilometres | None = None
    lanes: Annotated[int, Meta(ge=1, le=99)] | None = None
    direction: Lane | None = None
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    region: Name | None = None

    def __post_init__(self) -> None:
        if (self.road is None) != (self.position_km is None) or (self.lat is None) != (self.lon is None):
            raise ValueError("road goes with position_km, and lat with lon")


class Junction(Settings, kw_only=True):
    """Traffic may leave one road here and join another."""

    from_road: PlaceName
    from_km: Kilometres
    to_road: PlaceName
    to_km: Kilometres


class Ramp(Settings, kw_only=True):
    road: PlaceName
    position_km: Kilometres
    kind: Literal["on", "off"]


class Neighbour(Settings, kw_only=True):
    """Another region. Without `broker` it is reached through this region's own."""

    region: Name
    broker: str | None = None
    tls: Tls | None = None
    password_file: Path | None = None
    share_sites: list[Name] = []

    def __post_init__(self) -> None:
        if self.broker is not None:
            parse_broker(self.broker, self.tls)


class Feed(Settings, kw_only=True):
    """A folder into which an agency's system puts detector files. `options` and `stations` are those of an import."""

    name: Name = "feed"
    folder: Path
    pattern: str = "*"
    options: Path | None = None
    stations: Path | None = None
    # With no new measurement for this long, the feed has stopped. Three files missed, at five minutes each.
    silent_s: Positive = 900.0
    # How long a file must stay unchanged before it is read.
    settle_s: NotNegative = 2.0


class Retention(Settings, kw_only=True):
    # A year and a bit, so that a week can be compared with the same week a year before.
    records_days: Positive = 400
    pseudonym_days: Positive = 30
    # A radar sends about 100 MB a day, and an alert keeps its own track.
    radar_days: Positive = 3
    # Shared passages that a neighbour has confirmed are kept this long, in case it is restored from a backup.
    keep_confirmed_days: NotNegative = 2

    @property
    def pseudonyms_kept_days(self) -> float:
        return min(self.pseudonym_days, self.records_days)


class ArchiveSettings(Settings, kw_only=True):
    # By default `archive`, beside the database. Regions may share one.
    folder: Path | None = None
    # Truck matching looks back three days, and sites send two again after a restore.
    after_days: Annotated[float, Meta(ge=3, le=36_500)] = 4


class DashboardSettings(Settings, kw_only=True):
    # Other regions' databases on this machine, to show beside this one.
    other_regions: list[Path] = []
    # GeoJSON, with a line for each road that should follow one.
    road_lines: Path | None = None
    # Such as https://tiles.example/{z}/{x}/{y}.png. Viewers' browsers fetch from it; without it, they fetch nothing.
    tiles: str | None = None
    tiles_credit: str = ""
    drive_on: Literal["left", "right"] = "right"


NotifyKind = Literal["driving", "convoy", "queue", "site", "feed", "region"]
# From the least urgent.
NotifyLevel = Literal["Monitor", "Investigate", "Respond"]


class Notify(Settings, kw_only=True):
    """Someone to tell. `url` is a webhook's, if it is http or https, or else one of Apprise's."""

    name: Name = "notify"
    url: str | None = None
    url_file: Path | None = None
    kinds: list[NotifyKind] = field(default_factory=lambda: list(get_args(NotifyKind)))
    level: NotifyLevel = "Monitor"
    # The least time between two messages. What happens meanwhile is sent together.
    group_s: Annotated[float, Meta(ge=0, le=86_400)] = 60.0
    # A shorter queue is not told, nor is a site or feed that is back within `down_s`.
    queue_km: NotNegative = 1.0
    down_s: NotNegative = 120.0
    dashboard_url: str | None = None

    def __post_init__(self) -> None:
        if (self.url is None) == (self.url_file is None):
            raise ValueError("give one of url and url_file")


class RegionSettings(Service, kw_only=True):
    database: Path
    # Days follow it. Without it they follow the zone of a site's imported files, or else UTC.
    timezone: str | None = None
    listen: str | None = None
    tokens_file: Path | None = None
    dashboard: DashboardSettings = field(default_factory=DashboardSettings)
    sites: list[Site] = field(name="site", default_factory=list)
    junctions: list[Junction] = field(name="junction", default_factory=list)
    ramps: list[Ramp] = field(name="ramp", default_factory=list)
    feeds: list[Feed] = field(name="feed", default_factory=list)
    neighbours: list[Neighbour] = field(name="neighbour", default_factory=list)
    notify: list[Notify] = []
    # Sites that are gone for good. Their records stay, and nobody waits for them or reports on them.
    retired_sites: list[PlaceName] = []
    retention: Retention = field(default_factory=Retention)
    # Without an [archive] table, records stay in the database.
    archive: ArchiveSettings | None = None
    reorder_s: NotNegative = 20.0
    patience_s: Positive = 60.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.timezone is not None:
            parse_timezone(self.timezone)
        _refuse_repeats("regions", [self.region, *(neighbour.region for neighbour in self.neighbours)])
        _refuse_repeats("[[notify]] tables", (target.name for target in self.notify))
        _refuse_repeats("feeds or sites", [*{site.name for site in self.sites}, *(feed.name for feed in self.feeds)])
        _refuse_repeats("sites", (f"{site.name} on {site.road}" for site in self.sites))


class Config(Generic[S]):
    """Checked settings, with the optional `sections` that other modules own."""

    def __init__(self, kind: type[S], values: dict[str, Any], origin: Origin, sections: Iterable[str] = ()) -> None:
        self.values, self.origin, names = values, origin, tuple(sections)
        if isinstance(values.get("version"), int):
            refuse_newer("configuration", values["version"], CONFIG_VERSION, origin.path)
        self.settings = origin.convert({k: v for k, v in values.items() if k not in names}, kind, also_valid=names)

    def section(self, name: str, kind: type[T]) -> T:
        return self.origin.convert(self.values.get(name, {}), kind, (name,))
