"""Listen for cameras' posts. A body is held only in memory, until its message has been distilled.

No request's address, header or body is ever logged: each may hold a secret, a plate or an image.
"""

import re
import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs

from wayside.errors import WaysideError
from wayside.tables.text import read_secret
from wayside_agent.ports.http_guards import RateLimit, Secret, is_allowed
from wayside_agent.ports.messages import MessageReader

# With max_body_mb these bound the memory that posts can take, and for how long. One sender may have only its share.
MAX_CONNECTIONS, MAX_FROM_ONE, REQUEST_S = 16, 8, 10.0
MIN_SECRET_CHARACTERS = 12
# Digest begins with a post that has no secret. More of those in a row than can be under way at once are refusals.
MAX_CHALLENGES = MAX_FROM_ONE
PIECE_BYTES = 64 * 1024
# What a Dahua camera is known to accept.
ACCEPTED = b'{"Result": true, "Message": "Success"}'


class HttpReader(MessageReader):
    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with _Server(self, self._secret()) as server:
                    self._opened()
                    while not self.stopping.is_set():
                        server.handle_request()
            except (WaysideError, OSError) as error:
                self._lose(str(error))
                self.stopping.wait(self.MAX_RETRY_S)

    def _secret(self) -> Secret | None:
        if (path := self.settings.secret_file) is None:
            return None
        if len(secret := read_secret(path, limit=1000).strip()) < MIN_SECRET_CHARACTERS or len(secret.split()) > 1:
            raise WaysideError(f"should hold one word of {MIN_SECRET_CHARACTERS} or more characters", path)
        return Secret(secret)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64
    timeout = 0.2

    def __init__(self, reader: HttpReader, secret: Secret | None) -> None:
        host, port = reader.settings.listen_address()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.reader, self.secret, self.rate = reader, secret, RateLimit(reader.settings.max_per_s)
        self.guarding = threading.Lock()
        self.challenges = 0
        self._peers: dict[Any, str] = {}
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if not is_allowed(peer := client_address[0], self.reader.settings.allow):
            self.reader.warn_once(f"refused {peer}, which is not in allow")
            self.reader.refuse("allow")
            return False
        with self.guarding:
            if len(self._peers) < MAX_CONNECTIONS and list(self._peers.values()).count(peer) < MAX_FROM_ONE:
                self._peers[request] = peer
                return True
        self.reader.warn_once(f"refused {peer}: too many connections at once")
        return False

    def close_request(self, request: Any) -> None:
        with self.guarding:
            self._peers.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        self.reader.warn_once(f"a post from {client_address[0]} was malformed or broke off")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"

    def handle(self) -> None:
        """One request, which may take only so long however slowly it comes."""
        timer = threading.Timer(REQUEST_S, self._cut_off)
        timer.daemon = True
        timer.start()
        try:
            self.handle_one_request()
        finally:
            timer.cancel()

    def do_POST(self) -> None:
        server, limit = self.server, round(1e6 * self.server.reader.settings.max_body_mb)
        status, body, size = self._judge(), bytearray(), 0
        # A refused body is read too, and thrown away, or its sender would never get to read our answer.
        for piece in self._pieces():
            if (size := size + len(piece)) > limit and status == HTTPStatus.OK:
                status, body = HTTPStatus.REQUEST_ENTITY_TOO_LARGE, bytearray()
            if size > 2 * limit:
                break
            if status == HTTPStatus.OK:
                body += piece
        if status == HTTPStatus.OK:
            server.reader.take(message_in(bytes(body), self.headers.get("Content-Type", "")))
        elif status != HTTPStatus.UNAUTHORIZED or "Authorization" in self.headers or self._is_no_challenge():
            key = {401: "secret_file", 413: "max_body_mb", 429: "max_per_s"}[status]
            server.reader.warn_once(f"refused a post from {self.client_address[0]}: {status.phrase}; see {key}")
            server.reader.refuse(key)
        self._answer(status)

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _judge(self) -> HTTPStatus:
        secret, now = self.server.secret, time.monotonic()
        with self.server.guarding:
            if secret and not secret.admits("POST", self.path, self.headers.get("Authorization", ""), now):
                self.server.challenges += 1
                return HTTPStatus.UNAUTHORIZED
            self.server.challenges, wait_s = 0, self.server.rate.wait_s(now)
        if wait_s is None:
            return HTTPStatus.TOO_MANY_REQUESTS
        # Some senders never repeat a refused post, but all wait for an answer.
        self.server.reader.stopping.wait(wait_s)
        return HTTPStatus.OK

    def _is_no_challenge(self) -> bool:
        return "secret=" in self.path or self.server.challenges > MAX_CHALLENGES

    def _pieces(self) -> Iterator[bytes]:
        if "chunked" not in self.headers.get("Transfer-Encoding", "").lower():
            yield from self._exactly(int(self.headers.get("Content-Length", 0)))
            return
        while size := int(self.rfile.readline(100).partition(b";")[0], 16):
            yield from self._exactly(size)
            self.rfile.readline(2)
        self.rfile.readline(2)

    def _exactly(self, size: int) -> Iterator[bytes]:
        while size:
            if size < 0 or not (piece := self.rfile.read(min(size, PIECE_BYTES))):
                raise ConnectionError
            size -= len(piece)
            yield piece

    def _answer(self, status: HTTPStatus) -> None:
        body = ACCEPTED if status == HTTPStatus.OK else b'{"Result": false}'
        self.send_response_only(status)
        if status == HTTPStatus.UNAUTHORIZED and self.server.secret is not None:
            self.send_header("WWW-Authenticate", self.server.secret.challenge(time.monotonic()))
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def _cut_off(self) -> None:
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)


def message_in(body: bytes, content_type: str) -> bytes:
    """The JSON or XML of a post: its body, or the first part of a form that holds any."""
    if boundary := re.match(r'(?i)multipart/.*boundary="?([^";]+)', content_type):
        parts = (part.partition(b"\r\n\r\n")[2].strip() for part in body.split(b"--" + boundary[1].encode()))
        return next((part for part in parts if part.startswith((b"{", b"<", b"\xef\xbb\xbf"))), body)
    if "urlencoded" in content_type.lower() and not body.lstrip().startswith(b"{"):
        fields = parse_qs(body.decode(errors="replace"), max_num_fields=100).values()
        return next((values[0].encode() for values in fields if values[0].startswith("{")), body)
    return body
