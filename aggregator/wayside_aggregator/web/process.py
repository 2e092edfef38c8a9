"""The dashboard as a child of the aggregator. The aggregator holds its port, so a replacement keeps it."""

import logging
import os
import socket
from functools import partial
from pathlib import Path

from wayside.config.keys import DashboardSettings
from wayside.errors import WaysideError
from wayside_aggregator.processes.child import BACKGROUND_NICENESS, Child
from wayside_aggregator.processes.parent import Parent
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
        descriptor = self._listener.fileno()
        main = partial(_serve, database, access, shown, descriptor)
        self.child = Child("dashboard", main, niceness=BACKGROUND_NICENESS, descriptors=[descriptor]).start()
        log.info("dashboard at %s", url)

    def close(self) -> None:
        self.child.close()
        self._listener.close()


def _serve(database: Path, access: Access, shown: DashboardSettings, descriptor: int, parent: Parent) -> None:
    """The child's whole life."""
    from wayside_aggregator.web.app import serve

    serve(database, access, True, shown, socket.socket(fileno=descriptor), parent.note_progress)
