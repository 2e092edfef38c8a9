"""Files as each format version wrote them keep opening. Never rewrite a sample: add a folder for a new version."""

import gzip
import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from support.offline import START, batch, region_config, uplink_in
from support.rig import count, query, wayside
from wayside import ClockQuality, DeviceReport, Notice, Passage, decode_batch
from wayside.formats.records import KINDS
from wayside.formats.status import decode_status
from wayside.formats.wire import decode_confirmation, loss_cause
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.saved_models import load_models
from wayside_aggregator.enrol.registry import Registry
from wayside_aggregator.region import Region, RegionConfig
from wayside_aggregator.storage.store import Store


@pytest.fixture(params=["1"])
def samples(request, tmp_path):
    """A copy, as opening a file may migrate it. `expected.json` holds what each meant when it was written."""
    folder = shutil.copytree(Path(__file__).parent / request.param, tmp_path / "samples")
    return folder, json.loads((folder / "expected.json").read_text())


def described(records, expected):
    """Only the fields that existed then."""
    return [
        {name: repr(getattr(record, name)) for name in fields} for record, fields in zip(records, expected, strict=True)
    ]


def test_messages(samples):
    folder, expected = samples
    message = decode_batch((folder / "batch.msgpack").read_bytes())
    assert (message.first, message.oldest, message.dropped) == (7, 5, 2)
    assert described(message.records, expected["records"]) == expected["records"]
    assert decode_confirmation((folder / "confirmation.msgpack").read_bytes())[1].runs == [(1, 5), (7, 13)]
    assert decode_status((folder / "status.json").read_bytes()).details == {"backlog": 3}


def test_a_spool(samples):
    folder, expected = samples
    sent = []
    with closing(uplink_in(folder, lambda _, payload: sent.append(decode_batch(payload)) is None)) as uplink:
        uplink.send(0)
    records = [record for each in sent for record in each.records]
    assert described(records, expected["records"]) == expected["records"]


def test_a_capture_and_a_plate_key(samples):
    folder, expected = samples
    wayside("replay", folder / "capture.wcap", "--plate-key", folder / "plate.key", "--db", folder / "out.db")
    assert [list(row) for row in query(folder / "out.db", "SELECT gross_kg, pseudonym FROM passages")] == expected[
        "vehicles"
    ]
    assert count(folder / "out.db", "radar_scans") == expected["scans"]


def test_a_sites_configuration_and_models(samples):
    folder, _ = samples
    config, models = SiteConfig.load(folder / "site.toml"), load_models(folder / "models.json")
    pipeline = Pipeline(config, config.plate_key(), START, ClockQuality.SYNCED, models)
    assert [each for each in pipeline.advance(START + 1) if isinstance(each, Notice)] == []
    assert json.loads(json.dumps(pipeline.models()))["classify"]["mixture"] == models["classify"]["mixture"]
    assert pipeline.stages["classify"].status()["body_model"].startswith("trained on")


@pytest.mark.parametrize("density_model", ["extended", "waves"])
def test_a_regions_configuration_database_and_models(samples, density_model, caplog):
    folder, expected = samples
    (folder / "region.toml").write_text((folder / "region.toml").read_text().replace("extended", density_model))
    config = RegionConfig.load(folder / "region.toml")
    config.settings.database.write_bytes(gzip.decompress((folder / "region.db.gz").read_bytes()))
    with closing(Store(config.settings.database)) as store:
        assert {
            table: len(store.read(kind)) for kind, (_, table) in KINDS.items() if table in expected["rows"]
        } == expected["rows"]
        region, later = (
            Region(config, store, START + 1400),
            [Passage(START + 1400, 1), DeviceReport(START + 2000, "loops")],
        )
        region.work([batch(site, later, region="all") for site in ("ash", "birch")], START + 2000)
        assert region.status()["analysis_failures"] == {}
    assert "afresh" not in caplog.text
    assert {
        table: count(config.settings.database, table) >= rows for table, rows in expected["results"].items()
    } == dict.fromkeys(expected["results"], True)


def test_an_enrolment(samples):
    registry = Registry.load(samples[0] / "enrolled.json")
    assert "user site-north" in registry.access_list(registry.brokers["east"])


@pytest.fixture
def second(tmp_path):
    """Version 2 of the spool, the database and the enrolment, and a batch and confirmation with their added items."""
    return shutil.copytree(Path(__file__).parent / "2", tmp_path / "samples")


def test_the_second_spool(second):
    """A run as site north, of which three records were confirmed, and then one as site south."""
    sent = []
    with closing(
        uplink_in(second, lambda topic, payload: sent.append((topic, decode_batch(payload))) is None, site="south")
    ) as uplink:
        uplink.send(0)
    assert [(topic.split("/")[3], each.oldest, [r.gross_kg for r in each.records]) for topic, each in sent] == [
        ("north", 1, [4, 5]),
        ("south", 1, [6]),
    ]


def test_the_second_database_with_a_loss_an_outbox_and_an_arrival_that_waits(second):
    config = region_config(second, neighbour=[{"region": "west", "share_sites": ["north"]}])
    config.settings.database.write_bytes(gzip.decompress((second / "region.db.gz").read_bytes()))
    assert count(config.settings.database, "arrivals") == 1
    with closing(Store(config.settings.database)) as store:
        (shared,) = Region(config, store, START, analyses={}).work([], START)
    records = decode_batch(shared.payload).records
    assert [loss_cause(each) or each.gross_kg for each in records] == ["dropped", "dropped", 3, 4]
    assert query(config.settings.database, "SELECT first, records, cause FROM losses") == [(1, 2, "dropped")]
    assert (count(config.settings.database), count(config.settings.database, "arrivals")) == (2, 0)


def test_the_second_enrolment_and_the_longer_messages(second):
    registry = Registry.load(second / "enrolled.json")
    assert ("user site-north~2" in registry.access_list(registry.brokers["east"]), len(registry.revoked)) == (True, 1)
    message = decode_batch((second / "batch.msgpack").read_bytes())
    assert (message.first, message.began, message.others, loss_cause(message.records[0])) == (7, 2, 1, "damaged")
    assert decode_confirmation((second / "confirmation.msgpack").read_bytes()).receiver == 77


def test_a_batch_of_columns_holds_the_first_versions_records_twice(second):
    expected = 2 * json.loads((Path(__file__).parent / "1/expected.json").read_text())["records"]
    message = decode_batch((second / "columns.msgpack").read_bytes())
    assert (message.version, message.first, message.oldest, message.dropped) == (2, 7, 5, 2)
    assert described(message.records, expected) == expected
    assert decode_confirmation((second / "confirmation-of-columns.msgpack").read_bytes()).reads == 2


def test_a_spool_whose_last_records_are_in_its_journal(second):
    folder, sent = second / "journalled", []
    (folder / "spool.journal").write_bytes(gzip.decompress((folder / "spool.journal.gz").read_bytes()))
    with closing(uplink_in(folder, lambda _, payload: sent.append(decode_batch(payload)) is None)) as uplink:
        uplink.send(0)
    assert [each.gross_kg for message in sent for each in message.records] == [1000, 2000, 3000, 4000]
