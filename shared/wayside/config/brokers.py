"""A broker's address and credentials. No message here quotes the address, since it may hold a password."""

import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from wayside.config.toml_files import Settings
from wayside.errors import WaysideError
from wayside.tables.text import read_secret

# The largest packet that the broker takes, as `wayside enrol` configures it.
BROKER_LIMIT_KB = 300
# The last @ ends the password, so that it may hold any character, escaped or not.
_URL = re.compile(
    r"(?is)\s*(?P<scheme>mqtts?)://(?:(?P<user>[^:]*?)(?::(?P<password>.*))?@)?"
    r"(?:\[(?P<six>[0-9a-f:.]+(?:%\w+)?)\]|(?P<host>[^\s:/?#@\[\]]+))(?::(?P<port>\d{0,5}))?(?:[/?#][^@]*)?\s*"
)


class Tls(Settings, kw_only=True):
    """Without `ca_file` the system's certificate authorities are trusted."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if self.key_file is not None and self.cert_file is None:
            raise ValueError("key_file needs cert_file")


class Broker(NamedTuple):
    host: str
    port: int
    username: str | None = None
    password: str | None = None
    tls: Tls | None = None

    @property
    def address(self) -> str:
        """Safe to log: it holds no password."""
        return f"{self.host}:{self.port}"

    def __repr__(self) -> str:
        return f"Broker({self.address})"


def parse_broker(url: str, tls: Tls | None = None, password_file: Path | None = None) -> Broker:
    """Raises ValueError for a bad address, and WaysideError for a bad `password_file`."""
    parts = _URL.fullmatch(url)
    if parts is None or int(parts["port"] or 0) > 65535:
        raise ValueError("broker must look like mqtt://host:1883, mqtts://host:8883 or mqtts://user:password@host")
    secure = parts["scheme"].lower() == "mqtts"
    if tls is not None and not secure:
        raise ValueError("a tls table needs a broker that starts with mqtts://")
    username, password = (None if part is None else unquote(part) for part in (parts["user"], parts["password"]))
    if password_file is not None:
        if not username or password is not None:
            raise WaysideError("needs a broker with a user and no password, as in mqtts://user@host", password_file)
        lines = [line for line in re.split(r"[\r\n]+", read_secret(password_file, limit=65_535)) if line.strip()]
        if len(lines) != 1:
            raise WaysideError("should hold one line: the broker's password", password_file)
        password = lines[0]
    port = int(parts["port"] or 0) or (8883 if secure else 1883)
    return Broker((parts["six"] or parts["host"]).lower(), port, username, password, (tls or Tls()) if secure else None)
