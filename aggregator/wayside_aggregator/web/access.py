"""Who may use the dashboard: anyone on this machine, or with tokens whoever holds one, by name."""

import hmac
import ipaddress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from wayside.errors import WaysideError
from wayside.tables.text import read_text

MIN_TOKEN_CHARACTERS = 16
LOCAL_USER = "local"


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def host_of(address: str) -> str | None:
    try:
        return urlsplit(address if "//" in address else f"//{address}").hostname
    except ValueError:
        return None


class Access(NamedTuple):
    host: str
    port: int
    # Token by holder's name.
    tokens: dict[str, str]

    @classmethod
    def check(cls, listen: str, tokens_file: Path | None) -> "Access":
        host, port = host_of(listen), listen.rpartition(":")[2]
        if not host or not port.isdigit() or int(port) > 65535:
            raise WaysideError(f"listen must look like 127.0.0.1:8080, not {listen!r}")
        tokens = {} if tokens_file is None else _read_tokens(tokens_file)
        if not tokens and not is_loopback(host):
            raise WaysideError(f"listening on {host} needs a tokens file, with a line 'NAME TOKEN' for each user")
        return cls(host, int(port), tokens)

    def who(self, host_header: str, authorization: str) -> str | None:
        if self.tokens:
            given = authorization.removeprefix("Bearer ").strip().encode()
            return next(
                (name for name, token in self.tokens.items() if hmac.compare_digest(token.encode(), given)), None
            )
        # A page from elsewhere can make its own name point at 127.0.0.1, but it cannot change this header.
        return LOCAL_USER if is_loopback(host_of(host_header)) else None


def _read_tokens(path: Path) -> dict[str, str]:
    tokens: dict[str, str] = {}
    for number, line in enumerate(read_text(path, limit=2**20).split("\n"), 1):
        if words := line.partition("#")[0].split():
            if len(words) != 2 or len(words[1]) < MIN_TOKEN_CHARACTERS or not words[1].isascii():
                raise WaysideError(
                    f"write a name, and a token of {MIN_TOKEN_CHARACTERS} or more characters", path, number
                )
            # A name that is not UTF-8 is kept with those bytes escaped, so that it can be logged and shown.
            name, token = words[0].encode(errors="surrogateescape").decode(errors="backslashreplace"), words[1]
            if name in tokens or token in tokens.values():
                raise WaysideError("this name or token stands twice", path, number)
            tokens[name] = token
    if not tokens:
        raise WaysideError("holds no token", path)
    return tokens
