"""The archive as its users meet it: the same answers as without it, a live aggregator, and another engine."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import pytest
from click.testing import CliRunner

from support.archives import DAY, LATER, MIDNIGHT, archive, everything, parquet_files, steps
from support.motorways import Motorways
from support.offline import START, batch, region_config
from support.reporting import store_records
from support.rig import Rig, count, fetch, query, wait_for, wayside
from wayside import Passage
from wayside.cli import main
from wayside_aggregator.region import Region, RegionConfig
from wayside_aggregator.storage import retention
from wayside_aggregator.storage.archive import clearing, copying
from wayside_aggregator.storage.archive.tables import ARCHIVED
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries.keeping import catch_up

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
DURATION_S = 1200


@pytest.fixture(scope="module")
def databases(tmp_path_factory):
    """A road with every analysis on: not archived, with the archiver stopped among its passages, and archived."""
    plain, roads = tmp_path_factory.mktemp("plain"), Motorways(6, DURATION_S, camera_every=2, scale_every=2)
    sites = [site | {"lat": 52.0, "lon": 5 + site["position_km"] / 68} for site in roads.sites]
    config = region_config(plain, site=sites)
    with closing(Store(config.settings.database)) as store:
        region = Region(config, store, START, live=False)
        for step, sent in groupby(roads.messages(), lambda each: each[0] // 30):
            region.work([message for _, message in sent], 30 * (step + 1))
        region.work([], START + DURATION_S + 60, finish=True)
    half, whole = (shutil.copytree(plain, plain.with_name(name)) / "east.db" for name in ("half", "whole"))
    with pytest.MonkeyPatch.context() as patch, closing(Store(half)) as store:
        patch.setattr(copying, "FILE_ROWS", 2000)
        patch.setattr(copying, "SLICE_ROWS", 1000)
        patch.setattr(clearing, "SLICE_ROWS", 300)
        next(_ for _ in steps(store, LATER, 1.0) if count(half) < 0.5 * count(plain / "east.db"))
        assert archive(whole, LATER) is None
    assert query(half, "SELECT count(*) FROM archive_files WHERE state = 'written'") == [(1,)]
    assert not any(count(whole, table) for table in ARCHIVED)
    for table in ("intervals", "device_reports", "density", "forecasts", "platoons", "truck_matches", "truck_trips"):
        assert parquet_files(whole, table), table
    return plain / "east.db", half, whole


@pytest.mark.parametrize(
    "arguments",
    [
        *(f"export {{}} {table}" for table in ARCHIVED),
        *(f"export {{}} {what}" for what in ("detectors", "stations", "reads", "routes", "geojson", "pems", "datex", "datex-sites")),
        "export {} passages --pseudonyms --site site002",
        f"export {{}} trucks --site site000 --from {START + 300} --to {START + 900}",
        "export {} fhwa --site site000 --station 17",
        "export {} density --road m0",
        "report volume {} --by hour",
    ],
)  # fmt: skip
def test_a_command_prints_the_same_with_an_archive(databases, arguments):
    results = [CliRunner().invoke(main, arguments.format(path).split()) for path in databases]
    assert [result.exit_code for result in results] == [0, 0, 0], [result.exception for result in results]
    plain, half, whole = (re.sub(r"<publicationTime>[^<]*", "", result.stdout).splitlines() for result in results)
    assert plain and half == plain and whole == plain


def pages(url):
    rows, after = [], ""
    while after is not None:
        status, page = fetch(url + after)
        assert status == 200, page
        rows, after = rows + page["rows"], page["next"] and f"&after={page['next']}"
    return rows


def test_the_api_and_the_dashboard_answer_the_same_with_an_archive(databases, tmp_path):
    at, day = f"at={START + 1000}", f"first={datetime.fromtimestamp(START, UTC):%Y-%m-%d}"
    views = ["frame", f"road?{at}&forecasts=true", "road", f"trucks?{at}", f"trucks?{day}", f"attention?{at}"]
    views += [f"{view}?choice=site002&{when}" for view in ("site", "platoons") for when in (at, day, "")]
    routes = [*(f"views/{view}" for view in views), f"api/v1/sites?{at}", f"api/v1/datex/measurements?{at}"]
    tables = ["passages?limit=1700", "passages?limit=400&site=site004&pseudonyms=true", "density?limit=333"]
    answers = []
    for number, path in enumerate(databases):
        (tmp_path / str(number)).mkdir()
        with Rig(tmp_path / str(number)) as rig:
            url = rig.serve(path)
            answer = {route: fetch(f"{url}/{route}") for route in routes}
            assert {route for route, (status, _) in answer.items() if status != 200} == set()
            answer[routes[-1]] = re.sub(r"<publicationTime>[^<]*", "", answer[routes[-1]][1])
            answers.append(answer | {table: pages(f"{url}/api/v1/tables/{table}") for table in tables})
            assert f"wayside_passages_total {count(databases[0])}" in fetch(f"{url}/metrics")[1]
            assert fetch(f"{url}/api/v1/tables/archived_reads")[0] == 404
    plain, half, whole = answers
    assert len(plain[tables[0]]) == count(databases[0])
    assert [bool(each["up"] and each["down"]) for each in plain[f"views/trucks?{at}"][1]["matches"]] == [True] * 8
    for route, answer in plain.items():
        assert half[route] == answer and whole[route] == answer, route


def test_the_api_says_which_file_is_missing(databases, tmp_path):
    database = shutil.copytree(databases[2].parent, tmp_path / "copy") / "east.db"
    shutil.move(path := parquet_files(database)[0], tmp_path)
    with Rig(tmp_path) as rig:
        status, body = fetch(f"{rig.serve(database)}/api/v1/tables/passages")
    assert (status, body["detail"]) == (503, f"{path.name}: is missing from the archive. Put it back from a copy")


def test_a_live_aggregator_archives_while_it_stores_and_is_killed(tmp_path):
    began, old = (time.time() // DAY - 9) * DAY, 60_000
    store_records(database := tmp_path / "east.db", {"north": [Passage(began + 4 * n, 1, gross_kg=n) for n in range(old)]})  # fmt: skip
    catch_up(database)
    with closing(Store(database)) as store:
        retention.note_stored(store, began + 3 * DAY, store.next_ids())
    with Rig(tmp_path) as rig:
        broker = rig.broker()
        site = rig.listener(broker, "wayside/east/#")
        aggregator = rig.aggregator(broker, archive={}, reorder_s=0)

        def stored(passage, number):
            message = batch("north", [passage], number)
            site.link.publish(message.topic, message.payload)
            return count(database, where=f"gross_kg = {passage.gross_kg}")

        wait_for(lambda: stored(Passage(time.time(), 1, gross_kg=old), 1), "today's first record")
        wait_for(lambda: count(database) < old, "the first rows to go")
        aggregator.kill()
        aggregator.start()
        wait_for(lambda: stored(Passage(began + 1, 2, gross_kg=old + 1), 2), "the late record")
        wait_for(lambda: count(database) == 2, "all old days to go")
        assert aggregator.stop() == 0 and "ERROR" not in aggregator.log
    assert sorted(row["gross_kg"] for row in everything(database)) == list(range(old + 2))
    assert re.search(r"passages .* 3 +60,000", wayside("aggregator", "archive", tmp_path / "east.toml").stdout)


def test_a_database_that_was_copied_back_by_hand_gives_no_archived_id_again(tmp_path):
    began = (time.time() // DAY - 9) * DAY
    store_records(database := tmp_path / "east.db", {"north": [Passage(began, 1)]})
    shutil.copy(database, copy := tmp_path / "copy.db")
    with closing(Store(database)) as store:
        store.add_records("north", [Passage(began + n, 1) for n in range(1, 50)])
    archive(database, time.time())
    copy.replace(database)
    with Rig(tmp_path) as rig:
        # With no broker the analyses, and so the archive's first pass, do not begin at once.
        (broker := rig.broker()).stop()
        aggregator = rig.aggregator(broker, archive={})
        wait_for(lambda: "storing in" in aggregator.log, "the aggregator")
        assert query(database, "SELECT next FROM id_floors WHERE name = 'passages'") == [(51,)]


def test_new_configurations_have_it_on(tmp_path):
    wayside("enrol", "region", "east", "--host", "localhost", cwd=tmp_path)
    (tmp_path / "counts.csv").write_text("time,station,count\n" + "".join(f"{START + 30 * n},a,5\n" for n in range(9)))
    wayside("import", "counts.csv", "--db", "new.db", "--write-region", "imported.toml", cwd=tmp_path)
    (enrolled,) = (path for path in tmp_path.rglob("*/*.toml") if "database" in path.read_text())
    for path in (enrolled, tmp_path / "imported.toml"):
        assert RegionConfig.load(path).settings.archive.folder == path.with_name("archive")


def test_clickhouse_runs_the_manuals_query_over_two_regions(tmp_path):
    if not (engine := ROOT / ".venv/clickhouse").is_dir():
        pytest.skip("ClickHouse is not installed; `make test-slow` installs it")
    for region, weights_kg in (("east", [1500, 20_000, 40_000]), ("west", [900, 12_000])):
        passages = [Passage(MIDNIGHT + day * DAY + kg, 1, gross_kg=kg + day) for day in (0, 1) for kg in weights_kg]
        assert archive(store_records(tmp_path / f"{region}.db", {"a": passages}), LATER, region=region) is None
    sql = re.search(r"```sql\n(.*?)```", (ROOT / "docs/archive.md").read_text(), re.DOTALL)[1]
    program = "import chdb, sys; print(chdb.query(sys.argv[1], 'CSV'), end='')"
    environment = os.environ | {"PYTHONPATH": str(engine)}
    done = subprocess.run([sys.executable, "-c", program, sql], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)  # fmt: skip
    first, second = (f"{datetime.fromtimestamp(MIDNIGHT + day * DAY, UTC):%Y-%m-%d}" for day in (0, 1))
    assert done.stdout.replace('"', "").split() == [
        f"east,{first},3,2,40000",
        f"east,{second},3,2,40001",
        f"west,{first},2,1,12000",
        f"west,{second},2,1,12001",
    ], done.stderr
