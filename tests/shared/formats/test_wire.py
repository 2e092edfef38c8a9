import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.offline import SPOOL, START
from wayside import ClockQuality, DeviceReport, Flag, Interval, Notice, Passage, WaysideError, decode_batch
from wayside.formats.ranges import Ranges
from wayside.formats.wire import (
    MAX_MESSAGE_BYTES,
    Unreadable,
    decode_confirmation,
    encode_batch,
    encode_confirmation,
    pack_record,
)

RECORDS = [
    Passage(START + 0.125, 2, 1, Flag.NO_READ | Flag.CLOCK_RESET, ClockQuality.SYNCED, 946684800.5, 88.5, 18.25, 0.812,
            bytes(range(50)), 5200, 3, 21000, (5000, 8000, 8000), (4.5, 1.31), 9, "00ff00ff00ff00ff", 3, 0.92),
    Passage(START, 1),
    Interval(START, 1, count=0, occupancy_pct=0.0),
    Interval(START, 2),
    DeviceReport(START, "scale", 29.5, 100, 3, 7, 1),
    Notice(START, "port-lost", "scale", "gone"),
]  # fmt: skip
ANYTHING = st.recursive(st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary() | st.text(), st.lists)


def with_records(*items):
    return decode_batch(msgpack.packb([1, bytes.fromhex(SPOOL), 1, 0, 0, list(items)])).records


def test_every_kind_of_record_survives_the_wire():
    batch = decode_batch(encode_batch(SPOOL, 10, 7, 2, [pack_record(record) for record in RECORDS]))
    assert (batch.spool, batch.first, batch.oldest, batch.dropped, batch.records) == (SPOOL, 10, 7, 2, RECORDS)


def test_layout_is_as_documented():
    assert msgpack.unpackb(pack_record(Interval(30.0, 2, count=7, occupancy_pct=12.34))) == [
        2,
        30000,
        2,
        1,
        0,
        0,
        7,
        1234,
    ]


def test_fields_flags_and_kinds_from_a_later_release_do_no_harm():
    longer, flagged, unknown = with_records([4, 1000, "x", None, "", "more"], [2, 1000, 1, 1, 2**40 + 2, 99], [99, 1])
    assert longer == Notice(1.0, "x")
    assert flagged == Interval(1.0, 1, flags=Flag.NO_READ)
    assert unknown == Unreadable("unknown kind of record", msgpack.packb([99, 1]))


def test_a_newer_version_is_refused_by_name():
    with pytest.raises(WaysideError, match="wire format version 2 is newer"):
        decode_batch(msgpack.packb([2, "anything"]))


def test_an_oversized_message_is_refused():
    with pytest.raises(WaysideError, match="over the limit"):
        decode_batch(bytes(MAX_MESSAGE_BYTES + 1))


@given(st.binary() | ANYTHING.map(msgpack.packb))
def test_junk_is_refused_with_our_own_error(payload):
    for decode in (decode_batch, decode_confirmation):
        with pytest.raises(WaysideError):
            decode(payload)


@given(st.integers(1, 4), st.lists(ANYTHING | st.integers(0, 9), max_size=22))
def test_any_record_is_either_sound_or_kept_as_unreadable(kind, fields):
    (record,) = with_records([kind, *fields])
    assert isinstance(record, Unreadable) or with_records(msgpack.unpackb(pack_record(record)))[0].__class__ is type(
        record
    )


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 40))))
def test_ranges_agree_with_a_set(pairs):
    ranges = decode_confirmation(encode_confirmation(SPOOL, Ranges(pairs)))[1]
    members = {n for pair in pairs for n in range(*pair)}
    assert {n for run in ranges.missing(3, 35) for n in range(*run)} == set(range(3, 35)) - members
    assert ranges.complete_to == min(set(range(1, 42)) - members) - 1


def test_a_record_is_packed_as_the_msgpack_package_packs_it():
    for packed in map(pack_record, [*RECORDS, Notice(-1.5, "\u00e9" * 40, detail="x" * 300)]):
        assert packed == msgpack.packb(msgpack.unpackb(packed))


@given(
    st.integers(0, 23),
    st.integers(0, 26),
    st.sampled_from([None, True, 1.0, 7, 2**53, 2**52, -3, "x", b"x", [], [1], [None]]),
)
def test_a_long_batch_reads_as_its_records_do_one_by_one(which, place, value):
    items = [msgpack.unpackb(pack_record(record)) for record in RECORDS * 4]
    assert with_records(*items) == RECORDS * 4
    items[which][place : place + 1] = [value]
    assert repr(with_records(*items)) == repr([with_records(each)[0] for each in items])


def test_a_confirmation_of_negative_numbers_is_refused():
    with pytest.raises(WaysideError, match="impossible sequence numbers"):
        decode_confirmation(encode_confirmation(SPOOL, Ranges([(-31, 0), (1, 3)])))
