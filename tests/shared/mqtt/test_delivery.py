import random

import pytest

from support.offline import SPOOL
from wayside import Notice, decode_batch
from wayside.formats.ranges import Ranges
from wayside.formats.wire import MAX_MESSAGE_BYTES, Confirmation, pack_record
from wayside.mqtt.delivery import Sender
from wayside_sim.replay.broker_sink import MemoryBacklog


def backlog_of(count, detail=""):
    backlog = MemoryBacklog(SPOOL)
    backlog.append(pack_record(Notice(n, "n", detail=detail)) for n in range(1, count + 1))
    return backlog


@pytest.mark.parametrize("seed", range(5))
def test_everything_arrives_over_a_link_that_drops_both_ways(seed):
    luck, backlog, committed = random.Random(seed), backlog_of(6000), Ranges()
    sender, received = Sender(backlog), set()
    for second in range(3000):
        if second < 100:
            backlog.append([pack_record(Notice(backlog.numbers.next, "n"))])
        for batch in map(decode_batch, sender.messages(second)):
            if luck.random() < 0.6:
                assert [record.time for record in batch.records] == list(
                    range(batch.first, batch.first + len(batch.records))
                )
                received.update(record.time for record in batch.records)
                committed.add(batch.first, batch.first + len(batch.records))
                if luck.random() < 0.6:
                    sender.confirm(Confirmation(SPOOL, Ranges(committed.runs)), second)
        assert backlog.numbers.confirmed <= committed.complete_to
    assert received == set(range(1, 6101))
    assert backlog.numbers.settled


def test_new_records_pass_a_long_backlog():
    backlog = backlog_of(50_000)
    sender = Sender(backlog)
    assert [decode_batch(each).first for each in sender.messages(0)] == [1, 501, 1001, 1501]
    backlog.append([pack_record(Notice(0, "fresh"))])
    sender.confirm(Confirmation(SPOOL, Ranges([(1, 1001)])), 1)
    assert [decode_batch(each).first for each in sender.messages(1)] == [50_001, 2001]


def test_an_absent_receiver_is_tried_ever_less_often():
    sender = Sender(backlog_of(10))
    assert [second for second in range(200) if sender.messages(second)] == [0, 6, 17, 38, 79, 140]


def test_batches_are_capped_in_bytes():
    assert max(map(len, Sender(backlog_of(600, "x" * 2000)).messages(0))) < MAX_MESSAGE_BYTES / 3


def drain(bits_per_s, round_trip_s=0.3, records=6000, packet_limit=10**6):
    """Over a link that queues what it is given. Returns the share of bytes that were new records, and of time in use.

    `bits_per_s` is a function of time. The link does not tell the sender that it is busy.
    """
    backlog, committed, on_their_way = backlog_of(records, "x" * 100), Ranges(), []
    sender, useful, sent, free_at, now, busy_s = Sender(backlog), 0, 0, 0.0, 0.0, 0.0
    while not backlog.numbers.settled:
        for payload in sender.messages(now):
            # MQTT, TLS and TCP add about this much to a message.
            size, batch = len(payload) + 110, decode_batch(payload)
            takes_s = 8 * size / bits_per_s(max(free_at, now))
            sent, free_at, busy_s = sent + size, max(free_at, now) + takes_s, busy_s + takes_s
            if len(payload) <= packet_limit:
                new = committed.missing(batch.first, batch.first + len(batch.records))
                useful += sum(len(pack_record(batch.records[n - batch.first])) for run in new for n in range(*run))
                committed.add(batch.first, batch.first + len(batch.records))
                on_their_way.append((free_at + round_trip_s, Ranges(committed.runs)))
        now += 0.1
        while on_their_way and on_their_way[0][0] <= now:
            sender.confirm(Confirmation(SPOOL, on_their_way.pop(0)[1]), now)
        assert now < 3600
    return useful / sent, busy_s / now


@pytest.mark.parametrize("round_trip_s", [0.1, 1.5])
@pytest.mark.parametrize("kbit_per_s", [16, 64, 256])
def test_a_slow_link_is_kept_full_and_nine_tenths_of_it_are_useful(kbit_per_s, round_trip_s):
    useful, in_use = drain(lambda _: 1000 * kbit_per_s, round_trip_s)
    assert useful >= 0.9 and in_use > 0.8


def test_nothing_is_sent_again_while_the_link_is_still_busy_with_it():
    sender = Sender(backlog_of(10))
    assert [second for second in range(110) if sender.messages(second, link_busy=0 < second < 100)] == [0, 105]


@pytest.mark.parametrize("packet_limit", [3000, 20_000])
def test_a_broker_that_silently_drops_large_messages_gets_smaller_ones(packet_limit):
    assert drain(lambda _: 10**6, records=20_000, packet_limit=packet_limit)[0] > 0.75


def test_a_receiver_that_confirms_less_than_it_did_gets_the_rest_again():
    sender = Sender(backlog := backlog_of(10))
    sender.messages(0)
    sender.confirm(Confirmation(SPOOL, Ranges([(1, 11)])), 0)
    assert backlog.numbers.settled
    sender.confirm(Confirmation(SPOOL, Ranges([(1, 4)])), 1)
    assert [(each.first, len(each.records)) for each in map(decode_batch, sender.messages(1))] == [(4, 7)]


def test_a_dropped_batch_is_sent_again_although_later_ones_keep_the_link_busy():
    sender, committed, resent_at = Sender(backlog := backlog_of(1)), Ranges(), None
    sender.messages(0)
    for second in range(1, 20):
        backlog.append([pack_record(Notice(second, "n"))])
        for batch in map(decode_batch, sender.messages(second, link_busy=True)):
            resent_at = second if batch.first == 1 else resent_at
            committed.add(batch.first, batch.first + len(batch.records))
            sender.confirm(Confirmation(SPOOL, Ranges(committed.runs)), second)
    assert (resent_at, backlog.numbers.settled) == (7, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_metered_sender_gets_everything_through_losses_and_receivers_of_either_version(seed):
    luck, backlog, committed = random.Random(seed), backlog_of(600), Ranges()
    sender, received, reads, versions = Sender(backlog, metered=True), {}, 2, set()
    for second in range(3000):
        if second < 1000:
            backlog.append([pack_record(Notice(backlog.numbers.next, "n"))])
        if second % 15 == 0:
            sender.release()
        reads = 3 - reads if luck.random() < 0.02 else reads
        for batch in map(decode_batch, sender.messages(second)):
            versions.add(batch.version)
            if luck.random() < 0.8:
                records = batch.records if batch.version <= reads else []
                received |= {number: each.time for number, each in enumerate(records, batch.first)}
                committed.add(batch.first, batch.first + len(records))
                if luck.random() < 0.8:
                    sender.confirm(Confirmation(SPOOL, Ranges(committed.runs), 7 if reads > 1 else None, reads), second)
    assert (received, backlog.numbers.waiting, versions) == ({n: n for n in range(1, 1601)}, 0, {1, 2})
