import pytest

from support.archives import DAY, MIDNIGHT
from support.reporting import intervals, store_records
from wayside import Passage
from wayside_aggregator.storage.archive import clearing, copying, files


@pytest.fixture
def small_slices(monkeypatch):
    monkeypatch.setattr(copying, "FILE_ROWS", 20)
    monkeypatch.setattr(copying, "SLICE_ROWS", 10)
    monkeypatch.setattr(clearing, "SLICE_ROWS", 7)
    monkeypatch.setattr(files, "GROUP_ROWS", 16)


@pytest.fixture
def database(tmp_path):
    """Two sites with 12 passages a day for three days, at the same times, and five minutes of intervals on the first."""
    passages = [
        Passage(MIDNIGHT + DAY / 12 * n, 1, speed_kmh=80.1 + n, signature=bytes([n] * 50), pseudonym=f"feed{n:012x}" if n % 2 else None)
        for n in range(36)
    ]  # fmt: skip
    counts = intervals(MIDNIGHT + 600, MIDNIGHT + 900, speed_kmh=90.0)
    return store_records(tmp_path / "east.db", {"north": passages + counts, "south": passages})
