import csv
import io

import pytest
from click.testing import CliRunner

from support.field import SHARED
from wayside.cli import main

NGUYEN_DUPUIS = SHARED / "cases" / "place" / "routes.csv"
needs_paper = pytest.mark.skipif(not NGUYEN_DUPUIS.exists(), reason="the paper's routes in ../shared are not here")
HEADER = "route,od,flow,links\n"
# One sensor on `in` counts the first pair whole, but tells neither of its routes.
ROUTES = HEADER + "1,a-b,40,in left\n2,a-b,35,in right\n3,c-d,50,far\n"


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(options, routes=ROUTES, costs=""):
        (tmp_path / "routes.csv").write_text(routes)
        (tmp_path / "costs.csv").write_text("link,cost\n" + costs)
        return CliRunner().invoke(main, ["place", "routes.csv", *options.split()])

    return run


def links(result):
    assert result.exit_code == 0, result.output
    return {row["link"] for row in csv.DictReader(io.StringIO(result.stdout))}


def identified_flows(chosen):
    rows = list(csv.DictReader(io.StringIO(NGUYEN_DUPUIS.read_text())))
    traces = [chosen & set(row["links"].split()) for row in rows]
    return [float(row["flow"]) for row, trace in zip(rows, traces, strict=True) if trace and traces.count(trace) == 1]


@needs_paper
def test_18_links_identify_all_50_nguyen_dupuis_routes(place):
    chosen = links(place("--objective routes", NGUYEN_DUPUIS.read_text()))
    assert (len(chosen), len(identified_flows(chosen))) == (18, 50)


@needs_paper
@pytest.mark.parametrize(("budget", "optimum"), [(3, 726.4), (14, 3127.4)])
def test_nguyen_dupuis_route_flow_is_the_known_optimum(place, budget, optimum):
    chosen = links(place(f"--budget {budget}", NGUYEN_DUPUIS.read_text()))
    assert len(chosen) == budget
    assert sum(identified_flows(chosen)) == pytest.approx(optimum, abs=0.05)


def test_weights_decide_between_the_goals(place):
    for_pairs = place("--budget 1 --objective balanced --weights 3:1")
    assert links(for_pairs) == {"in"}
    assert "Goal for route-flow: 50.0, missed by 50.0" in for_pairs.stderr
    assert links(place("--budget 1 --objective balanced --weights 1:1")) == {"far"}


def test_existing_sensors_are_free_and_costs_count(place):
    result = place("--budget 0.3 --existing far --costs costs.csv", costs="in,0.1\nleft,0.2\nright,0.25\n")
    assert result.stdout == "link,existing,cost,flow\nfar,1,0,50\nin,0,0.1,75\nleft,0,0.2,40\n"
    assert "Routes identified: 3 of 3, with flow 125.0 (100.0%)" in result.stderr
    assert "Gap: 0% (optimal)" in result.stderr


def test_a_time_limit_reports_the_gap(place):
    assert "Gap: 60.00% (no plan takes the objective above 125.0" in place("--budget 1 --time-limit 0").stderr


def test_empty_tiny_and_inseparable_networks(place):
    assert links(place("--budget 3", HEADER)) == set()
    assert links(place("--budget 3", HEADER + "1,a,5,x\n")) == {"x"}
    assert links(place("--budget 3", HEADER + "1,a,0,x\n")) == set()
    twins = place("", HEADER + "1,a,5,x y\n2,b,5,y x\n")
    assert links(twins) == set()
    assert "2 routes use the same links" in twins.stderr


def test_the_plot_shows_both_flows(place, tmp_path):
    assert links(place("--budget 1 --plot plan.svg")) == {"far"}
    drawn = (tmp_path / "plan.svg").read_text()
    assert "Flow of identified routes" in drawn
    assert "Flow of identified OD pairs" in drawn


@pytest.mark.parametrize(
    ("options", "row", "message"),
    [
        ("", "4,e,-1,x", "routes.csv, line 5: flow '-1' is below 0"),
        ("", "3,e,1,x", "line 5: route '3' stands twice"),
        ("", "4,e,1,", "line 5: links is empty"),
        ("", '4,e,1,"x,y"', "line 5: links must be separated by spaces"),
        ("--existing in,nowhere", "", "no route uses nowhere"),
        ("--costs costs.csv", "", "costs.csv: gives no cost for link far or 3 others"),
        ("--budget nan", "", "give a number from 0"),
        ("--weights 1:1", "", "needs --objective balanced"),
        ("--objective balanced --weights 0:0", "", "write OD:ROUTE"),
    ],
)
def test_bad_input_is_named(place, options, row, message):
    result = place(options, ROUTES + row)
    assert result.exit_code
    assert message in result.stderr
