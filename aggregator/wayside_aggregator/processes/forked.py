"""Run part of a replay in a forked child, and take what it yields as if it had run here.

A child prints nothing, and writes no file that has a name. It runs ahead by no more than a pipe holds, its error is
raised here at the place where it arose, and it ends when this process does, however that happens. It is
not replaced, since what it remembered is gone with it.
"""

import fcntl
import gc
import os
import pickle
import signal
import threading
import traceback
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, suppress
from typing import IO, NoReturn, TypeVar

from wayside.errors import WaysideError

T = TypeVar("T")

# The most that Linux gives an ordinary user: a few seconds of a child's work.
PIPE_BYTES = 1024 * 1024
# One process stores for all, and cannot keep up with more than this many.
MAX_WORKERS = 8
# Enough that the storing process has a core to itself while two children share another.
CHILD_NICENESS = 4


def cores() -> int:
    """How many children are worth starting."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(usable, MAX_WORKERS)


def in_child(
    items: Iterable[T], resources: ExitStack, at_once: int, keep_open: Collection[int] = (), gives_way: bool = False
) -> Iterator[T]:
    """The items of a generator that has not begun, sent `at_once` at a time. With one core it runs in this process.

    The child starts now, with none of our files but `keep_open`. Closing `resources` ends it. One that `gives_way`
    has a lower priority than this process.
    """
    if cores() == 1:
        return iter(items)
    (read_end, write_end), (lifeline, held_end) = os.pipe(), os.pipe()
    with suppress(AttributeError, OSError):
        fcntl.fcntl(write_end, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    pipe = resources.enter_context(os.fdopen(read_end, "rb"))
    resources.callback(os.close, held_end)
    # Ctrl-C reaches the child too. There it stays blocked, so that only this process answers it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        if (pid := os.fork()) == 0:
            _serve(items, at_once, write_end, lifeline, keep_open, CHILD_NICENESS if gives_way else 0)
        resources.callback(_end, pid)
    finally:
        os.close(write_end)
        os.close(lifeline)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return _received(pipe)


def _received(pipe: IO[bytes]) -> Iterator[T]:
    while True:
        try:
            message = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            raise WaysideError("a process of the replay was killed, perhaps for want of memory; run it again") from None
        if message is None:
            return
        if isinstance(message, Exception):
            raise message
        yield from message


def _end(pid: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):  # where SIGCHLD is ignored, it has gone already
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _serve(
    items: Iterable[T], at_once: int, write_end: int, lifeline: int, keep_open: Collection[int], niceness: int
) -> NoReturn:
    """Send lists of items, and then None or an exception."""
    try:
        gc.freeze()  # what the parent left, such as its database connection, is never finalised here
        with suppress(OSError):
            os.nice(niceness)
        _close_all_but({write_end, lifeline, *keep_open})
        threading.Thread(target=_exit_with_parent, args=[lifeline], daemon=True).start()
        with os.fdopen(write_end, "wb") as pipe:
            for message in _messages(items, at_once):
                pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
                pipe.flush()
    finally:
        os._exit(0)


def _messages(items: Iterable[T], at_once: int) -> Iterator[list[T] | Exception | None]:
    batch: list[T] = []
    failure = None
    try:
        for item in items:
            batch.append(item)
            if len(batch) >= at_once:
                yield batch
                batch = []
    except Exception as error:
        error.add_note(f"In a child process:\n{traceback.format_exc()}")
        failure = error
    yield batch
    yield failure


def _close_all_but(kept: Collection[int]) -> None:
    """Close inherited descriptors, so that the child holds no lock and keeps no earlier child alive."""
    first = 3
    for descriptor in [*sorted(kept), os.sysconf("SC_OPEN_MAX")]:
        os.closerange(first, descriptor)
        first = max(descriptor + 1, 3)


def _exit_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)  # nothing is ever written, so this returns when the parent's end closes
    os._exit(0)
