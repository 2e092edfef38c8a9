"""Write a site's events to capture files that rotate, stay under a total size, and expire.

Captures hold plates, so the folder and its files are for their owner alone. A disk error stops the recording, never the
agent, and recording resumes in a new file.
"""

import logging
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import gmtime, strftime
from typing import IO

from wayside.config.keys import Capture
from wayside.durations import DAY_S
from wayside.formats.captures import MAGIC, SUFFIX, Event, Header, frame

log = logging.getLogger(__name__)


class Recorder:
    RETRY_S = 60.0
    # A quiet site also starts a new file this often, so that old bytes can expire.
    MAX_FILE_S = 6 * 3600.0

    def __init__(
        self,
        directory: Path,
        site: str,
        limits: Capture,
        describe: Callable[[float], Header],
        is_held: Callable[[], bool] = lambda: False,
    ) -> None:
        """`describe(time)` gives the agent's present state. While `is_held`, no file is deleted for its age."""
        self._is_held = is_held
        self._directory, self._site, self._limits, self._describe = directory, site, limits, describe
        self._file: IO[bytes] | None = None
        self._part = self._size = 0
        self._began = 0.0
        self._failed_at: float | None = None

    def write(self, event: Event) -> None:
        """Call before the pipeline handles the event, so that a new file's header holds the state before it."""
        if self._failed_at is not None and abs(event.time - self._failed_at) < self.RETRY_S:
            return
        data = frame(event)
        try:
            if self._size + len(data) > self._limits.file_mb * 1e6 or abs(event.time - self._began) > self.MAX_FILE_S:
                self.close()
            if self._file is None:
                self._file = self._begin(event.time - event.step_s)
            self._size += self._file.write(data)
        except OSError as error:
            self._fail(error, event.time)

    def flush(self, now: float) -> None:
        try:
            if self._file is not None:
                self._file.flush()
        except OSError as error:
            self._fail(error, now)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    def expire(self, now: float) -> None:
        """Delete files that are too old, and the oldest of those that leave no room for a full new one."""
        room = (self._limits.total_mb - self._limits.file_mb) * 1e6
        cut = -math.inf if self._is_held() else now - self._limits.keep_days * DAY_S
        with suppress(OSError):
            stats = {path: path.stat() for path in self._directory.glob(f"{self._site}_*{SUFFIX}")}
            for path in sorted(stats, key=lambda path: (stats[path].st_mtime, path.name), reverse=True):
                stat = stats[path]
                if self._file is None or path != self._path:
                    room -= stat.st_size
                    if room < 0 or stat.st_mtime < cut:
                        path.unlink()
                        log.info("deleted the capture %s, by %s", path.name, "total_mb" if room < 0 else "keep_days")

    def _begin(self, time: float) -> IO[bytes]:
        self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.expire(time)
        header = self._describe(time)
        header.part = self._part
        # After a failure a number is skipped, which tells a replay that events are missing.
        self._part += 1
        name = f"{self._site}_{strftime('%Y%m%dT%H%M%SZ', gmtime(time))}_{header.run}_{header.part:04}{SUFFIX}"
        self._path = self._directory / name
        file = os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb")
        self._size, self._began, self._failed_at = file.write(MAGIC + frame(header)), time, None
        return file

    def _fail(self, error: OSError, now: float) -> None:
        if self._failed_at is None:
            log.error("cannot write the capture: %s", error.strerror)
        self._failed_at = now
        self._part += 1
        self.close()
