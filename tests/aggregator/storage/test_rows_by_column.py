from contextlib import closing

from support.offline import START
from wayside import Flag, Passage
from wayside_aggregator.storage.store import WORTH_COLUMNS, Store


def test_records_stored_many_at_once_make_the_rows_that_they_make_one_by_one(tmp_path):
    records = [
        Passage(START + n, 1, flags=Flag(n % 3), axle_kg=(900, n) if n % 2 else None, spacing_m=() if n == 4 else None)
        for n in range(WORTH_COLUMNS)
    ]
    rows = []
    for name, batches in (("together", [records]), ("apart", [[each] for each in records])):
        with closing(Store(tmp_path / name)) as store:
            for batch in batches:
                store.add_records("north", batch)
            rows.append(store.db.execute("SELECT * FROM passages").fetchall())
    assert rows[0] == rows[1]
    assert len(rows[0]) == WORTH_COLUMNS
