import msgspec

from support.offline import START, batch, region_config
from support.together import draw_lane
from wayside import Passage
from wayside.platoons.model import SiteModels
from wayside_aggregator.analyses.loop import AnalysisLoop
from wayside_aggregator.analyses.platoons.live import SITES_AT_ONCE, Platoons
from wayside_aggregator.intake.receiver import Receiver
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store


def start(folder):
    folder.mkdir(exist_ok=True)
    config = region_config(folder)
    return Region(config, Store(config.settings.database), START, analyses={"platoons": Platoons})


def rows(region, table):
    assert region.status()["analysis_failures"] == {}
    return region.store.db.execute(f"SELECT * FROM {table} ORDER BY time").fetchall()


def passage(at, platoon, speed_kmh=90.0, following=0.5):
    return Passage(START + at, 1, speed_kmh=speed_kmh, platoon=platoon, following=following)


# A lone vehicle, a pair, and a queue of 200 that lasts through an interval and into the next.
PASSAGES = [passage(10, 1, following=0), passage(20, 2, 80), passage(21, 2, None, 1)]
PASSAGES += [passage(250 + 2 * n, 3, 20) for n in range(200)] + [passage(2000, 4)]


def test_platoons_and_intervals_are_stored(tmp_path):
    region = start(tmp_path)
    region.work([batch("north", PASSAGES)], START + 2000)
    assert rows(region, "platoons") == [
        (START + 20, "north", 1, 1, 2, 2, 1, 80),
        (START + 250, "north", 1, 1, 3, 200, 398, 20),
    ]
    assert [row[4:8] + row[9:] for row in rows(region, "platoon_intervals")] == [
        (28, 2, 1.5, 2, 0.5),
        (150, 0, None, None, 0.5),
        (25, 1, 200, 200, 0.5),
    ]


def test_pieces_restarts_and_a_late_backlog_give_the_same_rows(tmp_path):
    whole, pieces, late = (start(tmp_path / name) for name in "abc")
    whole.work([batch("north", PASSAGES)], START + 2000)
    late.work([batch("south", [Passage(START + 2000, 1)])], START + 2000)
    for at in range(0, len(PASSAGES), 40):
        part = batch("north", PASSAGES[at : at + 40], first=at + 1)
        late.work([part], START + 2000)
        pieces.work([part], PASSAGES[at : at + 40][-1].time)
        pieces.store.close()
        pieces = start(tmp_path / "b")
    pieces.work([], START + 3000)
    for table in ("platoons", "platoon_intervals"):
        assert rows(whole, table) == rows(pieces, table) == rows(late, table)


def test_a_lane_is_fitted_once_and_its_parameters_are_sent_again_after_a_restart(tmp_path):
    region, (times, speeds, _), sent = start(tmp_path), draw_lane(1300), []
    passages = [
        passage(at, 1 + n, speed) for n, (at, speed) in enumerate(zip(times.tolist(), speeds.tolist(), strict=True))
    ]
    for at in range(0, 1300, 100):
        sent += region.work([batch("north", passages[at : at + 100], first=at + 1)], START + 4000 + 100)
    sent += [message for _ in range(200) for message in region.work([], START + 4100)]
    (control,) = {each for each in sent if each.topic.endswith("north/control/platoons")}
    means = msgspec.json.decode(control.payload, type=SiteModels).lanes["1/1"].speeds.mean_kmh
    assert (control.retain, means[0] < 82, means[-1] > 94) == (True, True, True)
    region.store.close()
    assert control in start(tmp_path).work([], START + 5000)


def test_many_sites_are_summarised_in_pieces_that_a_restart_takes_up(tmp_path):
    config = region_config(tmp_path)
    store = Store(config.settings.database)
    sites = [f"site{number}" for number in range(2 * SITES_AT_ONCE + 3)]
    receiver = Receiver(config.settings, store, START)
    loop = AnalysisLoop(config, store, analyses={"platoons": Platoons})
    receiver.receive([batch(site, [*PASSAGES[:3], passage(2000, 4)]) for site in sites], START + 2000, 0)
    loop.turn(START + 2000)
    assert store.db.execute("SELECT count(*) FROM platoons").fetchone() == (SITES_AT_ONCE,)
    store.close()
    region = start(tmp_path)
    region.work([], START + 2001)
    assert sorted(row[1] for row in rows(region, "platoons")) == sorted(sites)
