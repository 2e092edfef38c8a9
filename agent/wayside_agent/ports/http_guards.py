"""Who may post to a listener, and how often. Nothing here does I/O."""

import base64
import hashlib
import hmac
import ipaddress
import secrets
from collections import deque
from collections.abc import Iterable
from urllib.parse import parse_qs, unquote, urlsplit
from urllib.request import parse_http_list, parse_keqv_list

REALM = "wayside"
# A Digest challenge may be answered for this long, each answer once.
NONCE_S, REMEMBERED_ANSWERS = 120.0, 4096


def is_allowed(address: str, allow: Iterable[str]) -> bool:
    peer = ipaddress.ip_address(address)
    peer = getattr(peer, "ipv4_mapped", None) or peer
    networks = [ipaddress.ip_network(each, strict=False) for each in allow]
    return not networks or any(peer in network for network in networks)


def _same(one: str, other: str) -> bool:
    return hmac.compare_digest(one.encode(errors="replace"), other.encode(errors="replace"))


def _md5(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode(errors="replace")).hexdigest()


class Secret:
    """Takes the secret as a Digest or Basic password with any user, as a token, or in the address posted to."""

    def __init__(self, secret: str) -> None:
        self._secret, self._key = secret, secrets.token_bytes(32)
        self._answers: deque[str] = deque(maxlen=REMEMBERED_ANSWERS)

    def challenge(self, now: float) -> str:
        return f'Digest realm="{REALM}", qop="auth", algorithm=MD5, nonce="{self._nonce(f"{now:.6f}")}"'

    def admits(self, method: str, target: str, authorization: str, now: float) -> bool:
        scheme, _, value = authorization.strip().partition(" ")
        try:
            address = urlsplit(target)
            offered = [*parse_qs(address.query).get("secret", []), unquote(address.path.lstrip("/").partition("/")[0])]
            if scheme.lower() == "digest":
                return self._answers_challenge(method, target, parse_keqv_list(parse_http_list(value)), now)
            if scheme.lower() == "basic":
                offered.append(base64.b64decode(value).decode().partition(":")[2])
            elif scheme.lower() in ("bearer", "token"):
                offered.append(value.strip())
        except (ValueError, LookupError):
            return False
        return any(_same(each, self._secret) for each in offered)

    def _nonce(self, issued: str) -> str:
        return f"{issued}-{hmac.new(self._key, issued.encode(), 'sha256').hexdigest()[:32]}"

    def _answers_challenge(self, method: str, target: str, fields: dict[str, str], now: float) -> bool:
        """RFC 2617, with qop=auth or none."""
        issued = fields["nonce"].partition("-")[0]
        if not _same(fields["nonce"], self._nonce(issued)) or now - float(issued) > NONCE_S or fields["uri"] != target:
            return False
        counted = [fields["nc"], fields["cnonce"], fields["qop"]] if "qop" in fields else []
        expected = _md5(_md5(fields["username"], REALM, self._secret), fields["nonce"], *counted, _md5(method, target))
        if not _same(fields["response"], expected) or expected in self._answers:
            return False
        self._answers.append(expected)
        return True


class RateLimit:
    """A token bucket, which lets a camera catch up on a few seconds at once, and slows a longer backlog."""

    BURST_S = 5.0
    # Half the time that a request may take.
    MAX_WAIT_S = 5.0

    def __init__(self, per_s: float) -> None:
        self._per_s, self._most = per_s, max(self.BURST_S * per_s, 1.0)
        self._tokens, self._filled_at = self._most, 0.0

    def wait_s(self, now: float) -> float | None:
        """How long a post must wait for its turn. None if that is too long, and it is refused."""
        self._tokens, self._filled_at = min(self._tokens + (now - self._filled_at) * self._per_s, self._most), now
        if (wait_s := max(1 - self._tokens, 0) / self._per_s) > self.MAX_WAIT_S:
            return None
        self._tokens -= 1
        return wait_s
