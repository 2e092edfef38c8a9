"""Storing and analysing as two writers of one database."""

import random
import threading

import pytest

from support.offline import START, batch, region_config
from support.rig import count, query
from wayside import DeviceReport, Passage
from wayside.formats.wire import decode_confirmation
from wayside_aggregator.analyses.base import Analysis
from wayside_aggregator.analyses.loop import AnalysisLoop
from wayside_aggregator.intake.receiver import Receiver
from wayside_aggregator.region import Region
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store


class Diary(Analysis):
    """Writes down each passage, and whether it came late."""

    kinds, tables = (Passage,), {"diary": TableSpec({"time": float, "site": str, "late": int})}

    def advance(self, items, until, late=0):
        self.context.store.put("diary", [(item.record.time, item.site, late) for item in items])

    def late(self, items):
        self.advance(items, None, late=1)


def halves(folder, analysis=Diary, now=START):
    config = region_config(folder)
    receiver = Receiver(config.settings, Store(config.settings.database, "storing"), now)
    loop = AnalysisLoop(config, Store(config.settings.database, "analysing"), analyses={"it": analysis})
    loop.resume(now)
    return receiver, loop


@pytest.mark.parametrize("fails", [False, True])
def test_records_are_confirmed_while_an_analysis_is_stuck_inside_its_transaction(tmp_path, fails):
    stuck, released, read_back = threading.Event(), threading.Event(), []

    class Slow(Diary):
        def advance(self, items, until):
            super().advance(items, until)
            stuck.set()
            assert released.wait(60)
            read_back.extend(self.context.store.db.execute("SELECT time FROM diary"))
            assert not fails

    receiver, loop = halves(tmp_path, Slow)
    receiver.receive([batch("north", [Passage(START, 1), DeviceReport(START + 30, "d")])], START + 30, 0)
    (thread := threading.Thread(target=loop.turn, args=[START + 30])).start()
    assert stuck.wait(60)
    for number in range(3, 8):
        (reply,) = receiver.receive([batch("north", [Passage(START + 30 + number, 1)], number)], START + 40, 0).outgoing
        assert decode_confirmation(reply.payload)[1].complete_to == number
    assert (count(tmp_path / "east.db"), count(tmp_path / "east.db", "diary")) == (6, 0)
    assert receiver.arrivals.waiting_since() == START + 30
    released.set()
    thread.join()
    assert read_back == [(START,)]
    assert count(tmp_path / "east.db", "diary") == (0 if fails else 1)
    assert receiver.arrivals.waiting_since() == START + 40


def test_analyses_that_fall_behind_and_restart_see_what_they_would_have_seen_on_time(tmp_path):
    (tmp_path / "prompt").mkdir()
    config, luck = region_config(tmp_path / "prompt"), random.Random(1)
    prompt = Region(config, Store(config.settings.database), START, analyses={"it": Diary})
    receiver, loop = halves(tmp_path)
    for step in range(60):
        now = START + 10 * step
        messages = [batch("north", [Passage(now, 1)], step + 1)]
        if step < 10:
            messages.append(batch("south", [Passage(now - 1, 1)], step + 1))
        elif step == 40:  # after an outage
            messages.append(batch("south", [Passage(START + 10 * n - 1, 1) for n in range(10, 41)], 11))
        prompt.work(messages, now)
        receiver.receive(messages, now, 0)
        if step > 20 and luck.random() < 0.5:
            loop.turn(now)
        if step in (35, 50):
            receiver, loop = halves(tmp_path, now=now)
    while loop.has_arrivals():
        loop.turn(START + 9999)
    behind, on_time = (
        query(each / "east.db", "SELECT * FROM diary ORDER BY 1") for each in (tmp_path, tmp_path / "prompt")
    )
    assert behind == on_time
    assert {late for _, _, late in behind} == {0, 1}
