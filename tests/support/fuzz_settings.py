"""Fuzz the readers of configuration, keys and saved models, and of the messages that are not records."""

import base64
import functools
import json
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from support.motorways import heartbeat
from support.mutations import mutated, mutated_json, mutated_text
from support.offline import KEY, START, batch, driver, region_config, site_config
from support.protocols import SAMPLES
from wayside import ClockQuality, Interval, Passage, WaysideError
from wayside.config.brokers import parse_broker
from wayside.config.keys import Notify
from wayside.config.plate_keys import Keys, read_key
from wayside.formats.wire import pack_record
from wayside.mqtt.link import Message
from wayside.platoons.model import MODEL_VERSION, LaneModel, SiteModels
from wayside_agent.pipeline import Pipeline
from wayside_agent.ports.http_guards import Secret
from wayside_agent.ports.http_input import message_in
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.saved_models import load_models
from wayside_aggregator.enrol.registry import Registry
from wayside_aggregator.notifications.channels import channel_of
from wayside_aggregator.region import Region, RegionConfig
from wayside_aggregator.reports import road_shapes, sites
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import Store
from wayside_aggregator.web.access import Access

FIRST_RELEASE = Path(__file__).parents[1] / "compatibility" / "1"
INPUTS_A_TRIAL = 10
REGION = b"""region = "east"
broker = "mqtt://127.0.0.1:1883"
database = "east.db"
timezone = "Europe/Zurich"
reorder_s = 20
patience_s = 60
site = [
    { name = "ash", road = "a1", position_km = 0.7, lanes = 2, lat = 52.0, lon = 5.01, direction = 1 },
    { name = "birch", road = "a1", position_km = 2.6, lanes = 2, lat = 52.0, lon = 5.04 },
    { name = "cedar", road = "a1", position_km = 4, lanes = 3, region = "west" },
    { name = "damson", road = "n2", position_km = 1 },
]
ramp = [{ road = "a1", position_km = 1.5, kind = "on" }]
junction = [{ from_road = "a1", from_km = 2.0, to_road = "n2", to_km = 0 }]
neighbour = [{ region = "west", share_sites = ["birch"] }]
retention = { records_days = 400, pseudonym_days = 20 }
density = { model = "waves", fine_hours = 6 }
matching = { max_distance_km = 50, drift_pct = 4 }
platoons = { refit_hours = 24 }
convoys = { false_alerts_per_day = 10 }
behaviour.zone = [{ name = "depot", polygon = [[0, 0], [9, 0], [0, 9]] }]
"""
ROADS = {
    "features": [
        {
            "properties": {"road": "a1", "from_km": 0, "to_km": 2},
            "geometry": {"type": "LineString", "coordinates": [[5, 52], [5.01, 52], [5.02, 52.01]]},
        }
    ]
}


def _file_trial(sound, read, folder, change=mutated_text):
    """`read` takes the file's path, and may raise only WaysideError."""
    (folder / "plate.key").write_bytes(KEY)
    (path := folder / "file").write_bytes(sound := sound() if callable(sound) else sound)
    read(path)

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            path.write_bytes(change(luck, sound))
            with suppress(WaysideError):
                read(path)
        return INPUTS_A_TRIAL

    return trial


def _run_agent(config, models):
    """A vehicle through every stage, and then an interval."""
    pipeline = Pipeline(config, KEY, START, ClockQuality.SYNCED, models)
    _pass_vehicles(pipeline)
    for record in pipeline.advance(START + 61):
        pack_record(record)
    msgspec.json.encode(pipeline.models())


def _pass_vehicles(pipeline):
    for stage in pipeline.stages.values():
        vehicles = [Passage(START + n, 1, speed_kmh=90.0, duration_s=0.3) for n in range(3)]
        [pack_record(record) for record in stage.process(vehicles)]


def _read_site(path):
    _run_agent(SiteConfig.load(path), {})


def _read_region(path):
    config = RegionConfig.load(path)
    with closing(Store(Path(":memory:"))) as store:
        region = Region(config, store, START)
        region.work([batch("ash", [Interval(START + 30 * n, 1, count=5) for n in range(3)])], START + 99, finish=True)
        assert region.status()["analysis_failures"] == {}


def _read_models(path):
    _run_agent(site_config({"protocol": "loop-frames"}, classify={"use_model": False}), load_models(path))


def _read_roads(path):
    road_shapes._read.cache_clear()
    road_shapes.read_road_lines(path)


def _read_tokens(path):
    """The names go into the access log, as UTF-8."""
    "".join(Access.check("0.0.0.0:8080", path).tokens).encode()


def _read_password(path):
    """It goes to the broker as UTF-8."""
    parse_broker("mqtt://east@127.0.0.1", None, path).password.encode()


def _read_address(path):
    """It sends nothing."""
    channel_of(Notify(url_file=path))


def _read_registry(path):
    registry = Registry.load(path)
    for broker in registry.brokers.values():
        registry.access_list(broker), registry.mosquitto_config(broker)


def control_trial(folder):
    """What an aggregator sends to an agent's stages."""
    config = site_config({"protocol": "loop-frames"}, classify={"use_model": False})
    sound = {
        "platoons": SiteModels(MODEL_VERSION, {"1/1": LaneModel()}).encode(),
        "health": json.dumps({"id": "1", "name": "chatter", "lane": 1}).encode(),
    }

    def trial(luck):
        pipeline = Pipeline(config, KEY, START, ClockQuality.SYNCED, {})
        for name in list(sound) * (INPUTS_A_TRIAL // 2):
            pipeline.stages[name].control(mutated_json(luck, sound[name]), START)
            _pass_vehicles(pipeline)
        return INPUTS_A_TRIAL

    return trial


def status_trial(folder):
    """From a site's status, through the database, to what the dashboard says of the site."""
    config, sound = region_config(folder), json.loads(heartbeat(("loops", "scale", "camera")))
    sound["details"] |= {"health": {"chatter": 1}, "plate_key": "abcd", "month_mb": 160, "other_owners": ["south"]}
    region = Region(config, Store(config.settings.database), START, analyses={})
    region.store.db.execute("PRAGMA synchronous = OFF")
    reader = Reader(config.settings.database)

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            payload = mutated_json(luck, json.dumps(sound).encode())
            region.work([Message("wayside/east/sites/north/status", payload, luck.random() < 0.2)], START)
            [site.model_dump_json() for site in sites.health(reader, Moment(START, START, live=True))]
        return INPUTS_A_TRIAL

    return trial


def post_trial(folder):
    """What a camera posts: the credentials, the form, and the message with its image."""
    secret, authorizations = Secret("a-long-secret"), [b"Basic " + base64.b64encode(b"user:wrong"), b"Bearer wrong"]
    authorizations.append(secret.challenge(0).encode() + b', username="u", uri="/", nc=1, cnonce="c", response="00"')
    protocols = ("dahua", "frigate", "hikvision", "openalpr", "plate-json")
    cameras = [(driver(name, **SAMPLES[name][0]), SAMPLES[name][1][0]) for name in protocols]
    forms = {"application/json": b"%s", "multipart/form-data; boundary=x": b"--x\r\nName: json\r\n\r\n%s\r\n--x--"}

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            offered = [
                mutated_text(luck, each).decode("latin-1") for each in (b"/?secret=no", luck.choice(authorizations))
            ]
            assert not secret.admits("POST", *offered, 1.0)
            (camera, message), (kind, form) = luck.choice(cameras), luck.choice(list(forms.items()))
            body = form % (mutated_text if message.lstrip().startswith(b"<") else mutated_json)(luck, message)
            line, _ = camera.distil(message_in(mutated(luck, body) if luck.random() < 0.2 else body, kind))
            camera.feed(line)
        return INPUTS_A_TRIAL

    return trial


def _file(sound, read, change=mutated_text):
    return functools.partial(_file_trial, sound, read, change=change)


TARGETS = {
    "site-toml": _file((FIRST_RELEASE / "site.toml").read_bytes(), _read_site),
    "region-toml": _file(REGION, _read_region),
    "plate-key": _file(
        b"%s\nfrom 2026-06-01T00:00:00Z %s\n" % (b"a" * 64, b"b" * 64), lambda path: Keys(read_key(path))
    ),
    "tokens": _file(b"# who\nann 0123456789abcdef0123456789\n", _read_tokens),
    "password": _file(b"pass word\n", _read_password),
    "webhook-address": _file(b"http://127.0.0.1:8080/hooks/east?key=12\n", _read_address),
    "apprise-address": _file(b"json://user:word@127.0.0.1:8080/east?method=post&cto=4\n", _read_address),
    "models": _file((FIRST_RELEASE / "models.json").read_bytes(), _read_models, mutated_json),
    "enrolment": _file((FIRST_RELEASE / "enrolled.json").read_bytes(), _read_registry, mutated_json),
    "roads": _file(json.dumps(ROADS).encode(), _read_roads, mutated_json),
    "control": control_trial,
    "status": status_trial,
    "post": post_trial,
}
