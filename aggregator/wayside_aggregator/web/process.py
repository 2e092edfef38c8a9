"""The dashboard as a child of the aggregator. It ends when the aggregator does, however that happens."""

import logging
import os
import socket
import subprocess
from pathlib import Path

from wayside.config.keys import DashboardSettings
from wayside.errors import WaysideError
from wayside_aggregator.child import launch, take_orders
from wayside_aggregator.web.access import Access

log = logging.getLogger(__name__)


def listen(access: Access) -> tuple[socket.socket, str]:
    """The bound socket, and its URL."""
    six = ":" in access.host
    try:
        listener = socket.create_server((access.host, access.port), family=socket.AF_INET6 if six else socket.AF_INET)
    except OSError as error:
        raise WaysideError(f"cannot listen on {access.host}:{access.port}: {os.strerror(error.errno or 0)}") from None
    return listener, f"http://{f'[{access.host}]' if six else access.host}:{listener.getsockname()[1]}"


class Dashboard:
    def __init__(self, database: Path, access: Access, shown: DashboardSettings) -> None:
        self._listener, url = listen(access)
        self._orders = (database, access, shown, self._listener.fileno())
        self._child = self._start()
        log.info("dashboard at %s", url)

    def keep_up(self) -> None:
        if self._child.poll() is not None:
            log.error("the dashboard ended with status %d; starting it again", self._child.returncode)
            self._child = self._start()

    def close(self) -> None:
        self._child.kill()
        self._child.communicate()
        self._listener.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        return launch(__name__, self._orders, pass_fds=[self._listener.fileno()], bufsize=0)


def _child() -> None:
    from wayside_aggregator.web.app import serve

    os.nice(5)
    database, access, shown, descriptor = take_orders()
    serve(database, access, True, shown, socket.socket(fileno=descriptor))


if __name__ == "__main__":
    _child()
