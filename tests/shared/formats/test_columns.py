import tracemalloc
import zlib

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.offline import SPOOL, run_site, steady_site
from wayside import Passage, WaysideError, decode_batch
from wayside.formats.columns import MAX_COLUMNS, MAX_RECORDS
from wayside.formats.ranges import Ranges
from wayside.formats.wire import (
    COLUMNS,
    FILLER,
    ROWS,
    decode_confirmation,
    encode_batch,
    encode_confirmation,
    lost_record,
    pack_record,
)

NUMBERS = st.integers(0, 12) | st.integers(-(2**63), 2**64 - 1)
VALUES = (
    st.none() | NUMBERS | st.booleans() | st.text(max_size=3) | st.binary(max_size=3) | st.lists(NUMBERS, max_size=3)
)


def both_ways(packed):
    return [encode_batch(SPOOL, 10, 7, 2, packed, 3, version=version) for version in (ROWS, COLUMNS)]


def enveloped(deflated, version=COLUMNS):
    return msgpack.packb([1, bytes.fromhex(SPOOL), 1, 0, 0, [], 1, 0, version, deflated])


def deflate(body):
    return zlib.compress(msgpack.packb(body), 9, -15)


@pytest.mark.parametrize("devices", [["scale"], ["loops", "scale", "camera"]])
def test_columns_give_the_records_that_rows_do_in_fewer_bytes(devices):
    packed = [FILLER, *map(pack_record, run_site(steady_site(devices, 60))), lost_record("damaged")]
    rows, columns = both_ways(packed)
    by_row, by_column = decode_batch(rows), decode_batch(columns)
    assert (by_row.version, by_column.version, len(by_column.records)) == (ROWS, COLUMNS, len(packed))
    by_column.version = ROWS
    assert repr(by_column) == repr(by_row)
    assert len(columns) < 0.8 * len(rows)


def test_the_layout_is_as_documented():
    passages = [Passage(10.0, 1, device_time=4.0, speed_kmh=80.0), Passage(10.5, 2, device_time=5.0)]
    *envelope, deflated = msgpack.unpackb(both_ways(list(map(pack_record, passages)))[1])
    assert envelope == [1, bytes.fromhex(SPOOL), 10, 3, 2, [], 3, 0, 2]
    columns = [[10_000, 500], [1, 2], 1, 0, 0, [4000, 1000], [800, None]]
    assert msgpack.unpackb(zlib.decompress(deflated, -15)) == [b"\1\1", columns]


@given(st.lists(st.tuples(st.integers(0, 8), NUMBERS, st.lists(st.integers(0, 3) | VALUES, max_size=26)), max_size=5))
def test_odd_records_are_read_or_kept_as_unreadable_just_as_in_rows(rows):
    packed = [pack_record(Passage(1.0, 1, device_time=2.0))]
    for kind, time, fields in rows:
        while fields and fields[-1] is None:
            fields.pop()
        packed.append(msgpack.packb([kind, time, *fields]))
    by_row, by_column = map(decode_batch, both_ways(packed))
    assert repr(by_column.records) == repr(by_row.records)


@given(st.binary(max_size=3), st.lists(st.lists(VALUES | st.lists(VALUES, max_size=3), max_size=8), max_size=3))
def test_any_columns_are_read_or_refused_with_our_own_error(kinds, tables):
    kinds = bytes(each % 8 for each in kinds)
    try:
        records = decode_batch(enveloped(deflate([kinds, *tables]))).records
    except WaysideError:
        return
    assert len(records) == len(kinds)


@pytest.mark.parametrize(
    "deflated",
    [
        b"junk",
        "text",
        deflate([b"\1", [1, 1]])[:-1],
        deflate([b"\1\1", [[1], 1]]),
        deflate([b"\1" * (MAX_RECORDS + 1), [1, 1]]),
        deflate([b"\1", [1] * (MAX_COLUMNS + 1)]),
        deflate([b"\4" * 100, [1, "one text for every row"]]),
    ],
)
def test_damaged_columns_are_refused(deflated):
    with pytest.raises(WaysideError, match="damaged columns"):
        decode_batch(enveloped(deflated))


def test_inflating_stops_at_the_limit():
    payload = enveloped(deflate(bytes(20_000_000)))
    tracemalloc.start()
    try:
        with pytest.raises(WaysideError, match="inflates to over the limit"):
            decode_batch(payload)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


def test_a_later_version_is_refused_by_name():
    with pytest.raises(WaysideError, match="wire format version 3 is newer"):
        decode_batch(enveloped(b"", version=3))


def test_a_confirmation_says_what_its_receiver_reads():
    assert decode_confirmation(encode_confirmation(SPOOL, Ranges(), 7)).reads == COLUMNS
    assert decode_confirmation(msgpack.packb([1, bytes.fromhex(SPOOL), []])).reads == ROWS
