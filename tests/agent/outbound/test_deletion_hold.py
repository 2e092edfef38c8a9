import logging
import os

import pytest

from support.offline import START, site_config
from support.rig import count, spooled_records
from wayside import ClockQuality, Passage
from wayside.config.keys import Capture
from wayside.durations import DAY_S
from wayside.formats.captures import Header
from wayside.formats.wire import without_pseudonym
from wayside_agent.outbound.capture_files import Recorder
from wayside_agent.outbound.deletion_hold import DeletionHold
from wayside_agent.outbound.uplink import Uplink


class Site:
    """A spool with a confirmed record and one that waits, both with pseudonyms, and a capture."""

    def __init__(self, folder):
        self.folder, self.now, self.steady = folder, START, 0.0
        self.start()
        self.uplink.add([Passage(START, 1, pseudonym="ab"), Passage(START, 2, pseudonym="cd")])
        self.uplink.spool.current.confirmed = 1
        (capture := folder / "north_a.wcap").touch()
        os.utime(capture, (START, START))
        self.work()

    def start(self):
        self.hold = DeletionHold(self.folder / "clock.json", lambda: self.now, lambda: self.steady)
        settings = site_config({"protocol": "wim-pairs"}, state_dir=str(self.folder)).settings
        self.uplink = Uplink(settings, lambda *_: True, lambda: self.now, self.hold.is_on)

    def work(self):
        """Returns how many records, pseudonyms and captures are left."""
        for _ in range(3):
            self.uplink.commit()
        header = Header(run="r", time=self.now, quality=ClockQuality.SYNCED, config={})
        Recorder(self.folder, "north", Capture(), lambda _: header, self.hold.is_on).expire(self.now)
        self.hold.save()
        plated = [each for each in spooled_records(self.folder / "spool.db") if without_pseudonym(each)]
        return count(self.folder / "spool.db", "records"), len(plated), len(list(self.folder.glob("*.wcap")))


@pytest.mark.parametrize("at_a_start", [False, True])
@pytest.mark.parametrize("leap_days", [3, -3, 40, 730, -40])
def test_a_leap_of_the_clock_deletes_nothing(tmp_path, leap_days, at_a_start):
    site = Site(tmp_path)
    site.now += leap_days * DAY_S
    if at_a_start:
        site.uplink.close()
        site.start()
    assert site.work() == (2, 2, 1)
    site.now = START
    assert site.work() == (2, 2, 1) and not site.hold.is_on()


def test_after_three_days_the_clock_is_believed_and_each_deletion_is_logged(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    site = Site(tmp_path)
    site.now += 90 * DAY_S
    site.work()
    site.now, site.steady = site.now + 3 * DAY_S, 3 * DAY_S
    assert site.work() == (1, 0, 0)
    for said in ("leapt by 90 days", "1 confirmed records, by keep_confirmed_days", "pseudonyms of 1", "by keep_days"):
        assert said in caplog.text
