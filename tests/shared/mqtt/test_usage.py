import socket

from wayside.mqtt import usage
from wayside.mqtt.usage import Usage, charged_bytes


def test_a_connection_is_charged_for_its_bytes_and_segments_both_ways():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as near,
        server.accept()[0] as far,
    ):
        before = charged_bytes(near)
        near.sendall(bytes(1000))
        far.sendall(far.recv(1000, socket.MSG_WAITALL)[:10])
        near.recv(10)
        segments, rest = divmod(charged_bytes(near) - before - 1010, 74)
    assert (2 <= segments <= 4, rest, charged_bytes(near), charged_bytes(None)) == (True, 0, None, None)


def test_the_month_is_projected_from_the_last_day_across_connections(monkeypatch):
    class Connection:
        charged = 5000

    monkeypatch.setattr(usage, "charged_bytes", lambda connection: connection.charged)
    used, connection = Usage(), Connection()
    assert used.projection(0) == (None, 0)
    for minute in range(3 * 1440 + 1):
        connection.charged += 60_000 if minute < 1440 else 6000
        used.count(connection, 60 * minute)
        if minute == 600:
            assert used.projection(60 * minute) == (1000 * 30 * 86_400 / 1e6, 36_000)
        if minute == 4000:
            connection = Connection()
            connection.charged = 1_000_000
    assert used.projection(3 * 86_400) == (round((100 * 86_400 + 1e6) * 30 / 1e6), 86_400)
