import re
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.offline import START, batch
from support.rig import count, fetch, query, wait_for, wayside
from wayside import DeviceReport, Passage

TOKEN = "a-token-for-this-test"


def test_pages_hold_every_row_once_in_order_and_no_pseudonym(rig, morning):
    url, rows, after = f"{rig.serve(morning)}/api/v1/tables", [], ""
    while after is not None:
        page = fetch(f"{url}/intervals?limit=7&site=ash&start={START + 60}&end={START + 600}{after}")[1]
        rows, after = rows + page["rows"], page["next"] and f"&after={page['next']}"
    expected = query(
        morning,
        f"SELECT id FROM intervals WHERE site = 'ash' AND time >= {START + 60} AND time < {START + 600} ORDER BY time, id",
    )
    assert [(row["id"],) for row in rows] == expected != []
    for table in fetch(url)[1]:
        status, page = fetch(f"{url}/{table['name']}?limit=2")
        assert (status, table["logged"] or "pseudonym" not in str(page)) == (200, True)


def test_bad_requests_are_refused_and_are_never_sql(rig, morning):
    url = f"{rig.serve(morning)}/api/v1"
    refused = {"tables/state": 404, "tables/x%22%3B--": 404, "tables/passages?limit=0": 422, "tables/passages?after=1.2.3_4": 422,
               "tables/queues?site=a": 422, "sites?at=nan": 422, "alerts/none": 404}  # fmt: skip
    assert {path: fetch(f"{url}/{path}")[0] for path in refused} == refused
    assert fetch(f"{url}/tables/passages?site=ash%27%20OR%20%271")[1]["rows"] == []


def test_each_look_at_pseudonyms_is_logged_with_who_when_and_what(rig, morning):
    (rig.folder / "tokens").write_text(f"# operators\nnight-shift {TOKEN}\n")
    url = rig.serve(morning, "--tokens", rig.folder / "tokens")

    def ask(path, body=None):
        return fetch(f"{url}/{path}", body, Authorization=f"Bearer {TOKEN}")[1]

    pseudonyms = [
        each for (each,) in query(morning, "SELECT DISTINCT pseudonym FROM passages WHERE pseudonym NOT NULL")
    ]
    unlogged = str(
        [
            ask(path)
            for path in ("api/v1/alerts", "api/v1/sites", "views/road", "views/trucks", "views/platoons", "metrics")
        ]
    )
    assert (count(morning, "access_log"), [each for each in pseudonyms if each in unlogged]) == (0, [])
    convoy = next(each["id"] for each in ask("api/v1/alerts") if each["kind"] == "convoy")
    assert ask(f"api/v1/alerts/{convoy}")["pairs"][0]["vehicle_a"] in pseudonyms
    assert "pseudonym" in ask("api/v1/tables/passages?pseudonyms=true&site=ash")["rows"][0]
    ask("api/v1/tables/convoy_pairs")
    logged = query(morning, "SELECT who, what FROM access_log WHERE abs(time - unixepoch()) < 300")
    assert [
        (who, words in what) for (who, what), words in zip(logged, (convoy, "site=ash", "convoy_pairs"), strict=True)
    ] == [("night-shift", True)] * 3
    ask(f"api/v1/alerts/{convoy}/acknowledge", {"note": "a removal firm"})
    assert [each["acknowledged_by"] for each in ask("api/v1/alerts") if each["id"] == convoy] == ["night-shift"]
    for path in fetch(f"{url}/openapi.json")[1]["paths"].keys() - {"/health"} | {"/views/frame"}:
        assert (
            fetch(
                url + path.replace("{name}", "passages").replace("{alert}", "x"),
                {} if "acknow" in path else None,
                Authorization="Bearer wrong",
            )[0]
            == 401
        )


def test_without_tokens_only_this_machine_is_served(rig, morning):
    url = rig.serve(morning)
    ((alert,),) = query(morning, "SELECT id FROM driving_alerts LIMIT 1")
    assert fetch(f"{url}/api/v1/sites", Host="elsewhere.invalid")[0] == 403
    assert fetch(f"{url}/api/v1/alerts/{alert}/acknowledge", b"{}", **{"Content-Type": "text/plain"})[0] in (415, 422)
    assert count(morning, "acknowledgements") == 0
    refusal = wayside("serve", morning, "--listen", "0.0.0.0:0", check=False)
    assert (refusal.returncode, "needs a tokens file" in refusal.stderr) == (1, True)


def test_health_puts_the_worst_site_first_now_and_knows_the_past(rig, morning):
    url = f"{rig.serve(morning)}/api/v1/sites"
    worst = fetch(url)[1][0]
    assert (worst["site"], worst["problems"][0]["advice"]) == (
        "dale",
        "Check the cable, the adapter and the device's power",
    )
    assert [each["problems"] for each in fetch(f"{url}?at={START + 300}")[1] if each["site"] == "dale"] == [[]]


def test_a_live_aggregator_serves_metrics_and_a_stalled_reader_stalls_nothing(rig):
    broker = rig.broker("embedded")
    aggregator, agent = rig.aggregator(broker, listen="127.0.0.1:0"), rig.listener(broker)
    url = wait_for(lambda: re.search(r"http://\S+", aggregator.log), "the dashboard")[0]
    wait_for(lambda: fetch(f"{url}/health")[0] == 200, "health")
    agent.link.publish(*batch("north", [Passage(START + n, 1, signature=bytes(50)) for n in range(3000)]))
    wait_for(lambda: count(rig.database) == 3000, "the first vehicles")
    with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as stalled:
        stalled.sendall(b"GET /api/v1/tables/passages?limit=3000 HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        stalled.recv(1)
        agent.link.publish(*batch("north", [Passage(START, 2), DeviceReport(START, "d")], 3001))
        wait_for(lambda: count(rig.database) == 3001, "the next vehicle")
    metrics = {
        s.name: s for family in text_string_to_metric_families(fetch(f"{url}/metrics")[1]) for s in family.samples
    }
    assert (metrics["wayside_passages_total"].value, metrics["wayside_up"].value) == (3001, 1)
    assert metrics["wayside_site_last_heard_seconds"].labels == {"site": "north"}
    broker.kill()
    wait_for(
        lambda: (
            (answer := fetch(f"{url}/health"))[0] == 503
            and answer[1]["problem"] == "The aggregator cannot reach its broker."
        ),
        "failing health",
    )


@pytest.mark.parametrize(("content", "message"), [("me short\n", "line 1"), ("", "holds no token")])
def test_a_bad_tokens_file_is_named(rig, morning, content, message):
    (rig.folder / "tokens").write_text(content)
    assert message in wayside("serve", morning, "--tokens", rig.folder / "tokens", check=False).stderr
