"""An archive of version 1: six trucks, half a day apart, of which the last two are still in the database."""

import gzip
import shutil
from pathlib import Path

from support.archives import DAY, archive, everything
from wayside_aggregator.storage.store import Store

FIRST = 1772438400
TRUCKS = [(FIRST + DAY / 2 * n, 70.5 + n, bytes([n] * 50), f"4000 {5000 + n}") for n in range(6)]


def trucks(database):
    return [(row["time"], row["speed_kmh"], row["signature"], row["axle_kg"]) for row in everything(database)]


def unpacked(tmp_path):
    return shutil.copytree(Path(__file__).with_name("2") / "archived", tmp_path / "region")


def test_it_reads_as_one_with_its_database(tmp_path):
    folder = unpacked(tmp_path)
    (database := folder / "east.db").write_bytes(gzip.decompress((folder / "east.db.gz").read_bytes()))
    assert trucks(database) == TRUCKS
    assert [row["pseudonym"] for row in everything(database)] == [f"{n:016x}" for n in range(6)]
    assert [row["count"] for row in everything(database, "intervals")] == [5, 5]


def test_an_empty_database_takes_it_in(tmp_path):
    Store(database := unpacked(tmp_path) / "east.db").close()
    assert archive(database, FIRST + 6 * DAY) is None
    assert trucks(database) == TRUCKS[:4]
