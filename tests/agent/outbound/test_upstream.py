import time
from contextlib import closing

import msgpack
import pytest

from support.offline import START, site_config, uplink_in
from wayside import Notice, decode_batch
from wayside.formats.status import Status
from wayside.mqtt.link import Connected, Message
from wayside_agent.outbound.upstream import Upstream


class Site:
    """An agent's upstream side, which stands in for its own link."""

    connected, busy, listening = True, False, True

    def __init__(self, folder, metered):
        self.sent = []
        self.uplink = uplink_in(folder, lambda _, payload: self.sent.append(payload) is None, metered=metered)
        self.upstream = Upstream(site_config({"protocol": "wim-pairs"}, metered=metered).settings, self, self.uplink)
        self.upstream.hear(Connected("broker"))
        self.now = time.monotonic()

    def listen(self, topic, wanted):
        assert topic == "wayside/east/status"
        self.listening = wanted

    def hear(self, instance, state="online"):
        return self.upstream.hear(Message("wayside/east/status", Status(state, instance).encode(), retained=True))

    def send(self, *receiver, confirmed=True):
        """A confirmation with no `receiver` is the first release's."""
        self.uplink.add([Notice(START, "port-open")])
        self.uplink.send(self.now)
        if confirmed:
            batch = decode_batch(self.sent[-1])
            committed = [[1, batch.first + len(batch.records)]]
            self.uplink.confirm(msgpack.packb([1, bytes.fromhex(batch.spool), committed, *receiver]), self.now + 0.1)
        self.wait(0.5)

    def wait(self, seconds):
        for _ in range(int(2 * seconds)):
            self.now += 0.5
            self.upstream.watch(self.now)

    def close(self):
        self.uplink.close()


@pytest.mark.parametrize("metered", [False, True])
def test_the_regions_status_is_read_only_while_confirmations_do_not_say_enough(tmp_path, metered):
    with closing(Site(tmp_path, metered)) as site:
        assert not site.hear("first")
        site.send(1)
        site.wait(60)
        assert not site.listening

        site.send(confirmed=False)
        site.wait(2)
        assert (site.listening, site.hear("first", "lost"), site.upstream.problem) == (True, False, None)
        site.wait(10)
        assert (site.listening, "no aggregator" in site.upstream.problem) == (True, True)
        assert site.hear("second")
        site.send(2)
        site.wait(1)
        assert (site.listening, site.upstream.problem) == (False, None)

        site.send(3)
        assert (site.listening, site.hear("third")) == (True, True)


@pytest.mark.parametrize("metered", [False, True])
def test_only_a_metered_site_does_without_the_status_of_the_first_release(tmp_path, metered):
    with closing(Site(tmp_path, metered)) as site:
        site.hear("first")
        site.send()
        site.wait(60)
        assert site.listening != metered


@pytest.mark.parametrize(
    ("said", "kept"), [(20, 20), (0.5, 0.5), (True, None), (0, None), ("20", None), (10**400, None)]
)
def test_only_a_number_of_days_is_taken_from_the_regions_status_and_the_spool_opens_again(tmp_path, said, kept):
    with closing(Site(tmp_path, metered=False)) as site:
        status = Status("online", "first", details={"pseudonym_days": said})
        site.upstream.hear(Message("wayside/east/status", status.encode()))
        site.send(1)
    with closing(Site(tmp_path, metered=False)) as site:
        assert [each.region_pseudonym_days for each in site.uplink.spool.series] == [kept, None]
