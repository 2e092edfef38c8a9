"""Whether the agent may delete by age. It may not while its clock is in dispute (wayside/earned_time.py).

Nobody is at the roadside to vouch for a clock, and captures hold plates, so every hold ends after PRIVATE_HOLD_S.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from wayside.durations import in_words
from wayside.earned_time import PRIVATE_HOLD_S, EarnedTime
from wayside.errors import WaysideError
from wayside.whole_files import write_whole

log = logging.getLogger(__name__)


class DeletionHold:
    def __init__(self, path: Path, now: Callable[[], float], steady: Callable[[], float]) -> None:
        """With no sound file at `path`, the clock is believed."""
        self._path, self._now, self._steady = path, now, steady
        self._earned, self._noted_at, self._said = EarnedTime(now()), steady(), False
        with suppress(OSError, msgspec.DecodeError):
            self._earned = msgspec.json.decode(path.read_bytes(), type=EarnedTime).after_start(now())

    def is_on(self) -> bool:
        now, steady = self._now(), self._steady()
        earned = self._earned.after_running(now, steady - self._noted_at)
        self._earned, self._noted_at = EarnedTime(now) if earned.disputed_s >= PRIVATE_HOLD_S else earned, steady
        if self._earned.has_leapt and not self._said:
            log.warning("the clock has leapt by %s; for now nothing is deleted for its age", in_words(earned.ahead_s))
        self._said = self._earned.has_leapt
        return self._earned.ahead_s != 0

    def save(self) -> None:
        """A disk that cannot be written is the spool's to report."""
        self.is_on()
        with suppress(OSError, WaysideError):
            write_whole(self._path, msgspec.json.encode(self._earned))
