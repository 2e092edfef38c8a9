import mmap
import os
import shutil
from collections import defaultdict
from contextlib import closing

import pytest

from support.offline import START, uplink_in
from wayside import Notice, Passage, WaysideError, decode_batch
from wayside.formats.ranges import Ranges
from wayside.formats.wire import encode_confirmation, loss_cause
from wayside_agent.outbound.journal import JOURNAL_BYTES, Entry, Journal, read_journal


class Cabinet:
    """An uplink whose card holds only what was synced: spool.db, which syncs each commit, and the journal as it was."""

    def __init__(self, folder, monkeypatch, **settings):
        self.folder, self.state, self.now, self.made, self.syncs = folder, folder / "state", START, [], 0
        self.journal, self._synced, cabinet = self.state / "spool.journal", bytes(JOURNAL_BYTES), self

        class Watched(mmap.mmap):
            def flush(self):
                cabinet._synced, cabinet.syncs = self[:], cabinet.syncs + 1

        monkeypatch.setattr(mmap, "mmap", Watched)
        self.state.mkdir()
        self.uplink = uplink_in(self.state, lambda *_: False, lambda: self.now, **settings)

    def run(self, seconds, held_s=0.0, **fields):
        """A vehicle at every tick, which weighs its own number and passed `held_s` ago."""
        for _ in range(int(2 * seconds)):
            self.now += 0.5
            self.made.append(Passage(self.now - held_s, 1, gross_kg=len(self.made), **fields))
            self.uplink.add(self.made[-1:])
            self.uplink.keep()

    def copy(self, power_cut=False):
        shutil.rmtree(copy := self.folder / "copy", ignore_errors=True)
        shutil.copytree(self.state, copy)
        if power_cut:
            (copy / "spool.journal").write_bytes(self._synced)
        return copy


def sent_from(folder):
    """The records that an agent which starts on this folder sends."""
    sent = []
    with closing(uplink_in(folder, lambda _, payload: sent.append(decode_batch(payload)) is None)) as uplink:
        records, committed = [], defaultdict(Ranges)
        uplink.send(0)
        for batch in sent:  # which grows as each is confirmed
            assert len(sent) < 100
            records += batch.records
            committed[batch.spool].add(1, batch.first + len(batch.records))
            uplink.confirm(encode_confirmation(batch.spool, committed[batch.spool]), 0)
            uplink.send(0)
    return records


@pytest.fixture
def cabinet(tmp_path, monkeypatch):
    cabinet = Cabinet(tmp_path, monkeypatch, sync_s=10)
    yield cabinet
    cabinet.uplink.close()


@pytest.mark.parametrize(("sync_s", "held_s"), [(0.5, 0), (10, 0), (10, 4)])
def test_a_kill_loses_nothing_and_a_power_cut_only_the_last_sync_s(tmp_path, monkeypatch, sync_s, held_s):
    cabinet, most_lost = Cabinet(tmp_path, monkeypatch, sync_s=sync_s), 0
    for seconds in [8.5, 0.5, 0.5, 0.5, 3, 2.5, 3.5, 460, 4, 4, 4] if sync_s > 1 else [3, 57, 0.5, 0.5]:
        cabinet.run(seconds, held_s)
        assert sent_from(cabinet.copy()) == cabinet.made
        kept = sent_from(cabinet.copy(power_cut=True))
        assert kept == cabinet.made[: len(kept)]
        # The cut may come as late as the next tick.
        assert all(cabinet.now + 0.5 - each.time < sync_s for each in cabinet.made[len(kept) :])
        most_lost = max(most_lost, len(cabinet.made) - len(kept))
    cabinet.uplink.close()
    assert (most_lost > 0) == (sync_s > 1)
    assert cabinet.syncs <= (cabinet.now - START) / max(sync_s - held_s, 0.5)


def test_a_damaged_entry_is_named_as_lost_and_spoils_no_other(cabinet):
    cabinet.run(5)
    journal = cabinet.copy() / "spool.journal"
    data = bytearray(journal.read_bytes())
    data[data.index(b"\xc1J", 100) + 20] ^= 1
    journal.write_bytes(data)
    records = sent_from(journal.parent)
    assert [loss_cause(each) for each in records if each not in cabinet.made] == ["not spooled"]
    assert len(records) == len(cabinet.made)


def test_recovered_records_survive_a_second_kill_and_are_sent_once(cabinet):
    cabinet.run(5)
    stale = (copy := cabinet.copy()).joinpath("spool.journal").read_bytes()
    with closing(uplink_in(copy, lambda *_: False)) as second:
        second.add([later := Passage(START, 2)])
    (copy / "spool.journal").write_bytes(stale)
    assert sent_from(copy) == [*cabinet.made, later]


def test_what_was_confirmed_before_a_kill_is_not_sent_again(cabinet):
    cabinet.run(5)
    cabinet.uplink.confirm(encode_confirmation(cabinet.uplink.spool.current.id, Ranges([(1, 8)])), 0)
    cabinet.uplink.keep()
    assert sent_from(cabinet.copy()) == cabinet.made[7:]


@pytest.mark.parametrize(("missing", "stopped", "reported"), [(9, False, False), (5000, False, True), (9, True, True)])
def test_what_a_power_cut_explains_is_no_rolled_back_card(cabinet, missing, stopped, reported):
    cabinet.run(5)
    series = cabinet.uplink.spool.current
    if stopped:
        cabinet.uplink.close()
    with closing(uplink_in(copy := cabinet.copy(), lambda *_: False)) as uplink:
        uplink.confirm(encode_confirmation(series.id, Ranges([(1, series.next + missing)])), 0)
    assert [each.name for each in sent_from(copy) if type(each) is Notice] == ["spool-rolled-back"] * reported


def test_no_pseudonym_stays_in_the_journal_after_a_commit(cabinet):
    cabinet.run(5)
    cabinet.uplink.commit()
    cabinet.run(9, pseudonym="ab" * 8)
    assert (b"\xab" * 8 in cabinet.journal.read_bytes(), cabinet.journal.stat().st_mode & 0o077) == (True, 0)
    cabinet.uplink.commit()
    assert cabinet.journal.read_bytes() == bytes(JOURNAL_BYTES)


def test_a_full_journal_gives_way_to_a_commit(cabinet):
    cabinet.run(30, body_type="x" * 10_000)
    assert sent_from(cabinet.copy()) == cabinet.made


def test_a_journal_that_fails_gives_way_to_a_commit_at_every_tick(cabinet, caplog):
    cabinet.run(2)
    os.truncate(cabinet.journal, 0)  # a write into its map would now be SIGBUS, as on a card that has failed
    cabinet.run(2)
    assert sent_from(cabinet.copy(power_cut=True)) == cabinet.made
    assert caplog.text.count("cannot write the spool's journal") == 1


def test_a_later_journal_is_refused_by_name(tmp_path):
    with closing(Journal(path := tmp_path / "spool.journal")) as journal:
        journal.append(Entry(2, "", 1, 0, []))
    with pytest.raises(WaysideError, match="spool journal version 2 is newer"):
        list(read_journal(path))
