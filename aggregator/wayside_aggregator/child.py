"""A module that runs as the aggregator's child, and ends when the aggregator does, however that happens."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from wayside.daemon import start_logging

log = logging.getLogger(__name__)

# Real seconds.
RESTART_AFTER_S = 10.0


def launch(module: str, orders: Any, **options: Any) -> "subprocess.Popen[bytes]":
    """Start the module, with these options of Popen's. `orders` go by pipe, as anyone can read a command line."""
    process = subprocess.Popen([sys.executable, "-m", module], stdin=subprocess.PIPE, start_new_session=True, **options)
    assert process.stdin is not None
    with suppress(OSError):
        pickle.dump(orders, process.stdin)
        process.stdin.flush()
    return process


class Child:
    def __init__(self, module: str, doing: str) -> None:
        self._module, self._doing = module, doing
        self._process: subprocess.Popen[bytes] | None = None
        self._started_at = 0.0

    def start(self, orders: Any) -> None:
        """The child gets `orders` from `begin_as_child`."""
        self._started_at = time.monotonic()
        self._process = launch(self._module, orders)

    def needs_restart(self) -> bool:
        """True, and logged, if it has ended and was not started just now."""
        if (
            self._process is None
            or self._process.poll() is None
            or time.monotonic() - self._started_at < RESTART_AFTER_S
        ):
            return False
        log.error("the %s ended; starting them again", self._doing)
        return True

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            with suppress(OSError):
                self._process.communicate()
            self._process = None


def leave_signals_to_parent() -> None:
    """systemd signals every process, and the parent decides."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def begin_as_child() -> Any:
    """Returns the parent's orders."""
    leave_signals_to_parent()
    start_logging()
    return take_orders()


def take_orders() -> Any:
    """Returns the parent's orders, and from then on ends this process if the parent ends."""
    orders = pickle.load(sys.stdin.buffer)

    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    return orders
