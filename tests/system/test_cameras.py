"""Cameras over MQTT and HTTP, all on loopback, against brokers and listeners that the tests start."""

import base64
import http.client
import json
import socket
import time
import urllib.request
from datetime import UTC, datetime
from urllib.parse import urlencode

import pytest

from support.offline import KEY, site_config, weighing_line
from support.rig import count, fetch, query, wait_for, wayside
from wayside.formats.captures import CaptureReader, Happened
from wayside_agent.drivers.json_camera import REFUSALS
from wayside_agent.ports import http_input
from wayside_agent.ports.http_guards import RateLimit, Secret
from wayside_agent.ports.readers import port_readers
from wayside_sim.demo.broker import free_port

SECRET, IMAGE = "a-secret-for-tests", "/9j/4AAQ" + "Zm9v" * 100_000
TOPIC = "frigate/tracked_object_update"


def dahua(plate="TEST123", camera="c1", image=IMAGE):
    snap = {"AccurateTime": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3], "DeviceID": camera}
    picture = {"Plate": {"PlateNumber": plate, "Confidence": 90}, "SnapInfo": snap, "NormalPic": {"Content": image}}
    return json.dumps({"Picture": picture}).encode()


def frigate(plate, camera="lane1"):
    update = {"type": "lpr", "id": f"{time.time()}-a", "name": None, "plate": plate, "score": 0.95, "camera": camera}
    return json.dumps(update | {"timestamp": time.time(), "thumbnail": IMAGE[:50_000]}).encode()


def digest_post(url, body, password=SECRET):
    passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
    passwords.add_password(None, url, "admin", password)
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPDigestAuthHandler(passwords)
    )
    with opener.open(urllib.request.Request(url, body, {"Content-Type": "application/json"}), timeout=60) as response:
        return json.load(response)


class Input:
    """One port's reader, with what it has delivered."""

    def __init__(self, rig, *devices):
        self.events = []
        (self.reader,) = port_readers(site_config(*devices), lambda *event: self.events.append(event))
        self.url = self.reader.url
        self.reader.start()
        rig.callback(self.reader.join)
        rig.callback(self.reader.stopping.set)
        wait_for(lambda: self.events)

    def lines(self):
        data = [(index, data) for index, happened, data, _ in self.events if happened == Happened.DATA]
        return [(index, line) for index, line in data if line.strip() not in REFUSALS.values()]

    def refusals(self):
        return [key for _, _, data, _ in self.events for key, line in REFUSALS.items() if data.strip() == line]


def listener(rig, cameras=({},), **keys):
    (path := rig.folder / "secret").write_text(SECRET + "\n")
    keys = {"port": f"http://127.0.0.1:{free_port()}", "protocol": "dahua", "secret_file": str(path)} | keys
    return Input(rig, *({name: value for name, value in (keys | each).items() if value} for each in cameras))


def test_a_post_needs_the_secret_in_any_of_its_forms(rig, caplog):
    port = listener(rig)
    basic = "Basic " + base64.b64encode(f"any:{SECRET}".encode()).decode()
    for wrong in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic ?"}, {"Authorization": "Digest a"}):
        assert fetch(f"{port.url}/x?secret=wrong", dahua(), **wrong)[0] == 401
    with pytest.raises(urllib.error.HTTPError):
        digest_post(f"{port.url}/x", dahua(), "wrong")
    assert port.lines() == []
    assert digest_post(f"{port.url}/NotificationInfo/TollgateInfo", dahua()) == {"Result": True, "Message": "Success"}
    for path, header in ((f"/?secret={SECRET}", ""), (f"/{SECRET}/x", ""), ("/", basic), ("/", f"Token {SECRET}")):
        assert fetch(port.url + path, dahua(), Authorization=header)[0] == 200
    assert [b"TEST123" in data and len(data) < 200 for _, data in port.lines()] == [True] * 5
    assert ("secret_file" in caplog.text, SECRET in caplog.text, "TEST123" in caplog.text) == (True, False, False)


def test_a_digest_answer_serves_once_and_not_for_long():
    secret, client = Secret(SECRET), urllib.request.HTTPDigestAuthHandler()
    client.add_password("wayside", "http://127.0.0.1/x", "admin", SECRET)
    challenge = urllib.request.parse_keqv_list(urllib.request.parse_http_list(secret.challenge(50.0)[7:]))
    answer = "Digest " + client.get_authorization(urllib.request.Request("http://127.0.0.1/x", b"{}"), challenge)
    assert [secret.admits("POST", "/x", answer, now) for now in (500, 51, 52)] == [False, True, False]


def test_only_allowed_addresses_may_post(rig, caplog):
    assert fetch(listener(rig, secret_file=None, allow=["127.0.0.0/8"]).url, dahua())[0] == 200
    port = listener(rig, allow=["192.0.2.7"])
    with pytest.raises(OSError):
        fetch(f"{port.url}/{SECRET}", dahua(image=""))
    assert (port.lines(), "refused 127.0.0.1" in caplog.text) == ([], True)


def test_size_and_rate_are_capped(rig):
    port = listener(rig, max_body_mb=0.3)
    assert (fetch(f"{port.url}/{SECRET}", dahua())[0], port.lines()) == (413, [])
    port = listener(rig, max_per_s=0.001)
    assert [fetch(f"{port.url}/{path}", dahua())[0] for path in ("", SECRET, SECRET)] == [401, 200, 429]
    limit = RateLimit(2)
    waits_s = [limit.wait_s(100 + n / 100) for n in range(1001)]
    assert sum(100 + n / 100 + s <= 110 for n, s in enumerate(waits_s) if s is not None) == pytest.approx(30, abs=1)


def test_an_authorised_backlog_is_slowed_and_all_taken(rig, monkeypatch):
    monkeypatch.setattr(RateLimit, "BURST_S", 0.1)
    port = listener(rig, max_per_s=50)
    assert {fetch(f"{port.url}/{SECRET}", dahua(image=""))[0] for _ in range(40)} == {200}
    assert len(port.lines()) == 40


def test_refusals_reach_the_pipeline_but_a_digest_challenge_is_none(rig):
    port = listener(rig)
    for _ in range(12):
        digest_post(f"{port.url}/x", dahua(image=""))
    assert port.refusals() == []
    for _ in range(12):
        fetch(f"{port.url}/a-wrong-secret", dahua(image=""))
    assert set(port.refusals()) == {"secret_file"}
    fetch(f"{(port := listener(rig, max_body_mb=0.3)).url}/{SECRET}", dahua())
    assert port.refusals() == ["max_body_mb"]


def test_a_hikvision_form_is_read_and_its_images_are_dropped(rig):
    port = listener(rig, protocol="hikvision")
    alert = b'<?xml version="1.0"?>\n<EventNotificationAlert>\n<eventType>ANPR</eventType>\n<ANPR>'
    alert += b"<licensePlate>AB12</licensePlate></ANPR></EventNotificationAlert>"
    part = b'--b\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
    form = part % (b"plate.jpg", b"\xff\xd8" + IMAGE.encode()) + part % (b"anpr.xml", alert) + b"--b--\r\n"
    fetch(f"{port.url}/{SECRET}", form, **{"Content-Type": "multipart/form-data; boundary=b"})
    assert port.lines() == [(0, b'{"hikvision-event":"ANPR","plate":"AB12"}\n')]


def test_a_heartbeat_reaches_each_camera_of_its_port(rig):
    port = listener(rig, cameras=[{"camera": 1, "lane": 1}, {"camera": 2, "lane": 2}], protocol="openalpr")
    fetch(f"{port.url}/{SECRET}", {"data_type": "heartbeat", "video_streams": [{"camera_id": 2}]})
    assert [index for index, _ in port.lines()] == [0, 1]


def test_a_post_that_stalls_is_cut_off_and_delivers_nothing(rig, monkeypatch):
    port = listener(rig)
    monkeypatch.setattr(http_input, "REQUEST_S", 0.2)
    with socket.create_connection(port.reader.settings.listen_address(), timeout=60) as slow:
        slow.sendall(f"POST /{SECRET} HTTP/1.1\r\nContent-Length: 500\r\n\r\n{{".encode())
        assert (slow.recv(100), port.lines()) == (b"", [])


def test_forms_and_chunks_are_read_and_cameras_go_to_their_own_devices(rig, caplog):
    port = listener(rig, cameras=[{"camera": "c1", "lane": 1}, {"camera": "c2", "lane": 2}])
    url, part = f"{port.url}/{SECRET}", b'--b\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
    form = part % (b"upload", b"\xff\xd8\r\n\r\n{") + part % (b"json", dahua("AAA1", "c2")) + b"--b--\r\n"
    fetch(url, form, **{"Content-Type": "multipart/form-data; boundary=b"})
    fetch(url, urlencode({"json": dahua("BBB2").decode()}).encode())
    connection = http.client.HTTPConnection(*port.reader.settings.listen_address(), timeout=60)
    connection.request("POST", f"/{SECRET}", iter([(body := dahua("CCC3", "c2"))[:99], body[99:]]))
    assert connection.getresponse().status == 200
    connection.close()
    fetch(url, dahua("DDD4", "c3"))
    found = [(index, json.loads(data)["Picture"]["Plate"]["PlateNumber"]) for index, data in port.lines()]
    assert (found, "camera 'c3'" in caplog.text) == ([(1, "AAA1"), (0, "BBB2"), (1, "CCC3")], True)


def test_a_rekor_webhook_is_read(rig):
    port = listener(rig, protocol="openalpr")
    best = {"plate": "ABC123", "confidence": 91.0, "plate_crop_jpeg": IMAGE}
    fetch(f"{port.url}/{SECRET}", {"data_type": "alpr_group", "epoch_start": 1705320030000, "best_plate": best})
    assert json.loads(port.lines()[0][1])["best_plate"] == {"plate": "ABC123", "confidence": 91}


def test_a_subscription_ignores_retained_reads_and_is_down_when_frigate_or_its_broker_is(rig):
    link = rig.listener(broker := rig.broker()).link
    link.publish(TOPIC, frigate("OLD1"), retain=True)
    wait_for(lambda: not link.busy)
    port = Input(rig, {"port": broker.url, "protocol": "frigate"})
    link.publish(TOPIC, frigate("NEW2"))
    assert [json.loads(data)["plate"] for _, data in wait_for(port.lines)] == ["NEW2"]
    link.publish("frigate/available", b"offline")
    wait_for(lambda: "Frigate" in (port.reader.problem or ""))
    link.publish("frigate/available", b"online")
    wait_for(lambda: port.reader.problem is None)
    broker.kill()
    wait_for(lambda: port.events[-1][1] == Happened.CLOSED)


@pytest.mark.slow
def test_a_frigate_message_and_a_dahua_post_each_join_a_weighed_vehicle_and_leave_no_image(rig):
    broker, cameras, scale, url = rig.broker(), rig.broker(), rig.port("scale"), f"http://127.0.0.1:{free_port()}"
    (rig.folder / "plate.key").write_bytes(KEY)
    (rig.folder / "secret").write_text(SECRET)
    devices = [
        {"port": str(scale.link), "protocol": "wim-pairs"},
        {"port": cameras.url, "protocol": "frigate", "camera": "lane1", "lane": 1},
        {"port": url, "protocol": "dahua", "secret_file": "secret", "camera": "c1", "lane": 2},
    ]
    rig.aggregator(broker)
    agent = rig.agent(broker, device=devices, plate_key_file="plate.key", capture={}, join_window_s=3, hold_s=6)
    wait_for(lambda: agent.log.count("reading") == 3)
    rig.listener(cameras).link.publish(TOPIC, frigate("FRG123"))
    scale.write(weighing_line(1))
    digest_post(f"{url}/NotificationInfo/TollgateInfo", dahua())
    scale.write(weighing_line(2).replace(b",2,1,86,", b",2,2,86,"))
    wait_for(lambda: count(rig.database) >= 2)
    agent.stop()
    vehicles = "SELECT lane, gross_kg, plate_confidence, pseudonym FROM passages ORDER BY 1"
    assert [row[:3] for row in query(rig.database, vehicles)] == [(1, 2001, 0.95), (2, 2002, 0.9)]
    (capture,) = (rig.folder / "state/north/captures").glob("*.wcap")
    captured = b"".join(event.data for event in CaptureReader(capture).events())
    assert (b"FRG123" in captured, b"TEST123" in captured, b"/9j/" in captured) == (True, True, False)
    for path in filter(lambda each: each.is_file(), rig.folder.rglob("*")):
        assert b"Zm9vZm9v" not in path.read_bytes(), path
        assert path == capture or b"TEST123" not in path.read_bytes(), path
    wayside("replay", capture, "--db", rig.folder / "replay.db")
    assert query(rig.folder / "replay.db", vehicles) == query(rig.database, vehicles)
    checked = wayside("agent", "check", rig.folder / "north.toml", check=False).stdout
    assert (f"{url} opens" in checked, f"{cameras.url} opens" in checked) == (True, True)
