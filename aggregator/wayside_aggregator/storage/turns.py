"""Share SQLite's one write lock between the process that stores records and the one that analyses them.

An analysis writes a row, computes for seconds, and reads the row back, all in one transaction. So that storing never
waits for it, its connection steps aside: it rolls back when the other writer wants the lock, and repeats its own
statements when it next needs the database. Only analyses write their tables, so the repeat gives the same rows.
"""

import fcntl
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

BUSY_TIMEOUT_S = 30.0
# SQLite's own waits grow to 100 ms, during which neither writer would work.
_RETRY_MS = 3
# Real seconds.
LEAST_TURN_S = 0.05


def turn_length_s(waited_s: float, share: float, longest_s: float) -> float:
    """How long sliced work may run between the analyses: a share of its wait, so that they cannot starve it."""
    return min(max(share * waited_s, LEAST_TURN_S), longest_s)


class Turnstile:
    """A writer stands in it while it waits for the lock. The other can see that, and cannot overtake."""

    def __init__(self, database: Path) -> None:
        self._file = Path(f"{database}.turn").open("ab")  # noqa: SIM115

    def begin(self, execute: Callable[[str], object]) -> None:
        """Start a write transaction, in turn."""
        deadline = time.monotonic() + BUSY_TIMEOUT_S
        while not (entered := self._enter()) and time.monotonic() < deadline:
            time.sleep(_RETRY_MS / 1000)
        try:
            execute(f"PRAGMA busy_timeout = {_RETRY_MS}")
            while True:
                try:
                    execute("BEGIN IMMEDIATE")
                    return
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                        raise
        finally:
            execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_S * 1000:.0f}")
            if entered:
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def occupied(self) -> bool:
        """True if another writer is waiting."""
        if entered := self._enter():
            fcntl.flock(self._file, fcntl.LOCK_UN)
        return not entered

    def close(self) -> None:
        self._file.close()

    def _enter(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True


class _Fetched:
    """A cursor's rows, all read at once: an unfinished cursor would hold the database as it was."""

    def __init__(self, cursor: sqlite3.Cursor | None = None) -> None:
        self._rows = iter(cursor.fetchall() if cursor else ())
        self.description = cursor.description if cursor else None
        self.rowcount, self.lastrowid = (cursor.rowcount, cursor.lastrowid) if cursor else (-1, None)

    def __iter__(self) -> Iterator[Any]:
        return self._rows

    def fetchone(self) -> Any:
        return next(self._rows, None)

    def close(self) -> None:
        pass

    def fetchall(self) -> list[Any]:
        return list(self._rows)


class YieldingConnection(sqlite3.Connection):
    """A connection whose transactions take the write lock at their first write, and give it up when it is wanted."""

    # It keeps the lock this long, plus as long as its statements took to repeat, so that it always gets further.
    HOLD_S = 0.25
    WATCH_S = 0.01
    _statements_open = False

    def take_turns(self, turnstile: Turnstile) -> None:
        self._turnstile = turnstile
        self._mutex, self._holding = threading.Lock(), threading.Event()
        # The open transaction's statements, each with its rows of parameters.
        self._statements: list[tuple[str, list[Any]]] = []
        self._has_written = self._wanted = False
        self._hold_until = 0.0
        threading.Thread(target=self._watch, name="turns", daemon=True).start()

    @property
    def in_transaction(self) -> bool:
        return self._statements_open or super().in_transaction

    def execute(self, sql: str, parameters: Any = (), /) -> Any:
        if not self._statements_open and sql != "BEGIN IMMEDIATE":
            return super().execute(sql, parameters)
        with self._mutex:
            verb = sql.split(None, 1)[0].upper()
            if verb == "BEGIN":
                self._statements_open = True
                return _Fetched()
            if sql in ("COMMIT", "ROLLBACK"):
                return self._end(sql)
            if verb in ("SAVEPOINT", "RELEASE", "ROLLBACK") and not super().in_transaction:
                self._statements.append((sql, [()]))
                return _Fetched()
            if verb != "SELECT" or self._has_written:
                self._hold()
            rows = _Fetched(super().execute(sql, parameters))
            if verb != "SELECT":
                self._note(sql, [parameters.copy() if isinstance(parameters, list | dict) else parameters])
            return rows

    def executemany(self, sql: str, parameters: Iterable[Any], /) -> Any:
        if not self._statements_open:
            return super().executemany(sql, parameters)
        if not (rows := list(parameters)):
            return _Fetched()
        with self._mutex:
            self._hold()
            done = _Fetched(super().executemany(sql, rows))
            self._note(sql, rows)
            return done

    def _note(self, sql: str, rows: list[Any]) -> None:
        self._statements.append((sql, rows))
        self._has_written = True

    def _end(self, sql: str) -> _Fetched:
        if sql == "COMMIT" and self._has_written and not super().in_transaction:
            self._hold()
        if super().in_transaction:
            super().execute(sql)
        self._statements, self._statements_open, self._has_written, self._wanted = [], False, False, False
        self._holding.clear()
        return _Fetched()

    def _hold(self) -> None:
        """Have the lock, with the transaction as it stood."""
        self._step_aside_if_wanted()
        if super().in_transaction:
            return
        self._turnstile.begin(super().execute)
        began = time.monotonic()
        for sql, rows in self._statements:
            for parameters in rows:
                super().execute(sql, parameters).fetchall()
        self._hold_until = 2 * time.monotonic() - began + self.HOLD_S
        self._holding.set()

    def _step_aside_if_wanted(self) -> None:
        if self._wanted and super().in_transaction:
            self._holding.clear()
            super().execute("ROLLBACK")
        self._wanted = False

    def _watch(self) -> None:
        while self._holding.wait():
            time.sleep(self.WATCH_S)
            # A busy analysis may always win the mutex, so it looks at the flag too.
            if time.monotonic() > self._hold_until and self._holding.is_set() and self._is_wanted():
                self._wanted = True
                with self._mutex:
                    self._step_aside_if_wanted()

    def _is_wanted(self) -> bool:
        try:
            return self._turnstile.occupied()
        except ValueError:  # the store has closed
            return False
