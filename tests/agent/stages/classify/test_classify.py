import json
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from support.offline import START, of_kind, run_site, site_config, steady_site
from wayside.errors import WaysideError
from wayside.formats.records import SIZE_CLASSES, Flag, Notice, Passage
from wayside_agent.stages.classify.stage import Classify

LOOP = {"protocol": "loop-frames"}


def stage(saved=None, **settings):
    return Classify(site_config(LOOP, classify={"use_model": False} | settings), saved)


def one_loop(hours, shares, speed_m_s, start=START, seen_m=(8.0, 12.5, 23.5)):
    """Durations alone, a vehicle every three seconds, and each one's true class."""
    random, times = np.random.default_rng(1), np.arange(0, 3600 * hours, 3.0)
    sizes = random.choice(3, len(times), p=shares)
    durations = np.array(seen_m)[sizes] * random.lognormal(0, 0.07, len(times)) / speed_m_s(times)
    return [Passage(start + t, 1, duration_s=d) for t, d in zip(times.tolist(), durations.tolist(), strict=True)], sizes


def recalls(classify, passages, sizes):
    found = np.array([SIZE_CLASSES.index(each.size_class) for each in classify.process(passages)])
    return [np.mean(found[sizes == size] == size) for size in np.unique(sizes)]


def test_sizes_hold_through_stop_and_go_traffic():
    car, single, multi = recalls(stage(), *one_loop(1, (0.75, 0.1, 0.15), lambda t: 15 + 11 * np.cos(t / 150)))
    assert car > 0.97 and single > 0.7 and multi > 0.9


def test_a_night_without_trucks_invents_none_and_forgets_none():
    classify = stage()
    assert recalls(classify, *one_loop(3, (1, 0, 0), lambda _: 28)) > [0.995]
    assert min(recalls(classify, *one_loop(0.25, (0.7, 0.1, 0.2), lambda _: 25, START + 3 * 3600))) > 0.8


def test_the_mixture_learns_the_lengths_that_its_own_loops_see():
    classify, (passages, _) = stage(), one_loop(0.6, (0.7, 0.15, 0.15), lambda _: 25, seen_m=(6.5, 10.5, 20))
    classify.process([replace(each, speed_kmh=90.0) for each in passages])
    assert classify.status()["seen_length_m"] == pytest.approx([6.5, 10.5, 20], rel=0.04)


def test_a_restart_from_the_saved_model_changes_nothing():
    traffic = (0.7, (0.7, 0.1, 0.2), lambda t: 15 + 11 * np.cos(t / 150))
    whole, first, passages = stage(), stage(), one_loop(*traffic)[0]
    before = first.process(passages[:450])
    second = stage(json.loads(json.dumps(first.model())))
    assert before + second.process(passages[450:]) == whole.process(one_loop(*traffic)[0])
    assert second.model() == whole.model()


@pytest.mark.parametrize(
    ("spacing_m", "gross_kg", "wanted"),
    [
        ((1.4,), 300, 1),
        ((1.4,), 5500, None),
        ((3.66, 1.37, 1.31, 9.75, 1.28), 40_800, 10),
        ((3.66, 1.37, 1.31, 9.75, 1.28, 1.28), 48_000, 10),
        ((3.66, 1.37, 1.31, 9.75), 33_000, 9),
        ((4.2, 1.3, 1.3, 3.5), 33_000, 7),
        ((3.69, 4.57), 4760, 3),
        ((3.96, 6.1, 0.85, 0.85), 6350, 5),
        ((2.7,), 1500, 2),
        ((3.6, 4.0), 3200, 3),
        ((7.5,), 14000, 4),
        ((5.0,), 8000, 5),
        ((4.6, 1.3), 20000, 6),
        ((4.2, 1.3, 1.3), 28000, 7),
        ((3.8, 9.0, 1.2), 20000, 8),
        ((5.1, 1.3, 10.0, 1.2), 33000, 9),
        ((5.1, 1.3, 9.0, 1.3, 1.3), 40000, 10),
        ((3.9, 6.4, 2.9, 6.7), 30000, 11),
        ((4.8, 1.3, 6.2, 2.9, 6.7), 33000, 12),
        ((4.8, 1.3, 8.0, 1.3, 3.0, 6.0), 48000, 13),
    ],
)
def test_typical_vehicles_get_their_fhwa_class(spacing_m, gross_kg, wanted):
    passage = Passage(START, 1, axles=len(spacing_m) + 1, spacing_m=spacing_m, gross_kg=gross_kg)
    assert stage().process([passage])[0].fhwa_class == wanted


def test_an_agencys_own_table_replaces_ours_and_flagged_passages_get_no_class():
    passages = [
        Passage(START, 1, axles=2),
        Passage(START, 1, axles=5),
        Passage(START, 1, 1, Flag.DEVICE_ERROR, axles=2),
    ]
    assert [p.fhwa_class for p in stage(rule=[{"fhwa_class": 6, "axles": [2, 3]}]).process(passages)] == [6, None, None]
    with pytest.raises(WaysideError, match="least, most"):
        stage(rule=[{"fhwa_class": 6, "axles": [3, 2]}])


def test_the_shipped_model_tells_emulated_bodies_apart_and_says_where_it_is_from():
    site = steady_site(["loops"], 400, lanes=1, truck_share=0.8)
    pairs = zip(of_kind(run_site(site)), site.crossings, strict=True)
    assert np.mean([p.body_type == (c.vehicle.body if c.vehicle.size != "car" else "car") for p, c in pairs]) > 0.9
    assert "emulated" in stage(use_model=True).status()["body_model"]


def test_a_site_with_no_signatures_does_not_load_the_model():
    assert Classify(site_config({"protocol": "wim-pairs"}), None).status()["body_model"] == "off"


@pytest.mark.parametrize("cause", ["onnxruntime is not installed", "is not a model"])
def test_without_a_model_that_runs_the_agent_goes_on_and_says_so_once(cause, monkeypatch, tmp_path):
    (tmp_path / "bad.onnx").write_text("words")
    if "installed" in cause:
        monkeypatch.setitem(sys.modules, "onnxruntime", None)
    records = run_site(steady_site(["loops"], 60), classify={"model": str(tmp_path / "bad.onnx")})
    assert [cause in each.detail for each in of_kind(records, Notice) if each.name == "no-body-types"] == [True]
    assert {(bool(each.size_class), each.body_type) for each in of_kind(records)} == {(True, None)}


def test_onnxruntime_is_not_loaded_with_the_model_off():
    code = (
        "import sys; from wayside.config.toml_files import Origin; from wayside_agent.site_config import SiteConfig;"
        "from wayside_agent.stages.classify.stage import Classify;"
        f"Classify(SiteConfig({site_config(LOOP, classify={'use_model': False}).values}, Origin()), None);"
        "print('onnxruntime' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
