"""Run captures or record files through the agent and the aggregator.

Loading code is a large part of a short replay. So what only some replays need is loaded where it is used, and the
aggregator only once the pipelines are at work.
"""

import gc
import itertools
import math
import os
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from wayside.config.brokers import parse_broker
from wayside.config.plate_keys import read_key
from wayside.errors import WaysideError, check_choice, check_number
from wayside.formats.captures import SUFFIX
from wayside.formats.records import Flag, flag_names
from wayside.tables.dates import DateOrder, RepeatedHour, iso
from wayside.tables.frames import Call, FilePath, optional
from wayside.tables.telling import warn
from wayside_agent.drivers import DRIVERS
from wayside_agent.field.record_files import site_for_files
from wayside_agent.site_config import SiteConfig
from wayside_sim.replay.captures import Captures
from wayside_sim.replay.merging import PackedStep, merged
from wayside_sim.replay.sinks import LONG_ROUNDS, SHORT_ROUNDS, Rounds, Sink
from wayside_sim.replay.steps import Run, digest

if TYPE_CHECKING:
    from wayside_sim.replay.database_sink import DatabaseSink

# A round makes objects by the ten thousand and hardly a cycle. At Python's 700, collecting takes a tenth of the time.
COLLECT_EVERY_OBJECTS = 50_000


def replay(
    files: FilePath | Iterable[FilePath],
    db: FilePath | None = None,
    *,
    broker: str | None = None,
    region: str | None = None,
    region_config: FilePath | None = None,
    pace: float | None = None,
    plate_key: FilePath | None = None,
    protocol: str | None = None,
    site: str | None = None,
    config: FilePath | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    repeated_hour: RepeatedHour | None = None,
    verbose: bool = False,
) -> str:
    """Replay captures into the database `db`, or to a `broker`, and return a summary. A file may be a folder.

    With a `protocol` they are raw dumps or record files, timed by their own stamps, and `site` and the arguments after
    it say how to read them. A file that the database already holds is skipped. `pace` is in times real time.
    """
    if (db is None) == (broker is None):
        raise WaysideError("give one of --db and --broker")
    if protocol is None and any((site, config, timezone, date_order, repeated_hour)):
        raise WaysideError("--site, --config and the time options go with --protocol; a capture has its own")
    check_number("pace", pace, 0, math.inf, above=True)
    with Call("rows" if verbose else None) as call:
        paths = [call.path(each, "file") for each in ([files] if isinstance(files, str | os.PathLike) else files)]
        of_files = None
        if protocol is not None:
            check_choice("protocol", protocol, DRIVERS)
            of_files = site_for_files(protocol, optional(config), site, timezone=timezone, date_order=date_order)
        target = _Target(optional(db), optional(region_config), broker, region)
        return _replay(paths, of_files, target, optional(plate_key), repeated_hour, pace)


class _Target(NamedTuple):
    """A database with its REGION.toml, or a broker with the region to publish to."""

    db: Path | None
    region_config: Path | None
    broker: str | None
    region: str | None


def _replay(
    files: Sequence[Path],
    config: SiteConfig | None,
    target: _Target,
    plate_key: Path | None,
    repeated_hour: RepeatedHour | None,
    pace: float | None,
) -> str:
    """`config` describes the device of record files, and is None for captures."""
    db, region_config, broker, region = target
    site = config.settings.site if config else ""
    zone = config.settings.devices[0].get("timezone") if config else None
    # Without a REGION.toml, all that expires is a camera's pseudonyms.
    rounds = LONG_ROUNDS if config and not config.cameras and region_config is None else SHORT_ROUNDS
    with ExitStack() as resources:
        resources.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(COLLECT_EVERY_OBJECTS)
        digests = _digests(files, "*" if config else f"*{SUFFIX}*")
        sink: Sink | None = None
        if db is not None and db.exists():
            sink = database = _database(db, region_config, zone, rounds, resources)
            for path in [path for path, each in digests.items() if database.holds(each, site)]:
                warn(f"{path}: skipped, as {db} holds it already")
                del digests[path]
        if config is None:
            runs = Captures(digests, plate_key, warn).runs()
            steps = merged(runs, resources)
        else:
            from wayside_sim.replay.parsed_files import ParsedFiles
            from wayside_sim.replay.record_files import RecordFiles

            key = read_key(plate_key) if plate_key else config.plate_key()
            parsed = ParsedFiles(list(digests), config, key, repeated_hour, db and db.absolute().parent, resources)
            runs = RecordFiles(parsed, parsed.wait(warn), config, key).runs(digests.values())
            steps = merged(runs, resources, keep_open=[parsed.scratch.file.fileno()])
        if db is not None:
            _load_aggregator()
        # By its first step every pipeline has accepted its settings, so a refusal leaves no new database behind.
        steps = itertools.chain(list(itertools.islice(steps, 1)), steps)
        if db is None:
            sink = _broker(broker or "", runs, region, resources)
        elif sink is None:
            sink = _database(db, region_config, zone, rounds, resources)
        try:
            summary = _run(steps, runs, sink, pace)
            sink.finish((each, site, path.name) for path, each in digests.items())
        except sqlite3.OperationalError as error:
            raise WaysideError(f"cannot be written: {error}", db) from None
    return summary


def _digests(files: Sequence[Path], pattern: str) -> dict[Path, str]:
    by_digest: dict[str, Path] = {}
    for given in files:
        paths = (
            sorted(p for p in given.rglob(pattern) if p.is_file() and p.name[0] != ".") if given.is_dir() else [given]
        )
        if not paths:
            raise WaysideError("holds no files to replay; for record files give --protocol", given)
        for path in paths:
            if path.stat().st_size == 0 and len(paths) + len(files) > 2:
                warn(f"{path}: skipped, as it is empty")
            elif (first := by_digest.setdefault(digest(path), path)) != path:
                warn(f"{path}: skipped, as it is a copy of {first}")
    return {path: each for each, path in by_digest.items()}


def _database(
    db: Path, region_file: Path | None, zone: str | None, rounds: Rounds, resources: ExitStack
) -> "DatabaseSink":
    from wayside_sim.replay.database_sink import DatabaseSink, region_config

    return DatabaseSink(region_config(db, region_file, zone), rounds, resources)


def _broker(url: str, runs: Sequence[Run], region: str | None, resources: ExitStack) -> Sink:
    from wayside_sim.replay.broker_sink import BrokerSink

    try:
        return BrokerSink(parse_broker(url), [run.stream for run in runs], region, resources)
    except ValueError as error:
        raise WaysideError(f"--broker: {error}") from None


def _load_aggregator() -> None:
    import_module("wayside_sim.replay.database_sink")
    import_module("wayside_aggregator.analyses.base").ANALYSES.working(lambda *_: None)


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], object]]:
    """Yields a function that shows the share done, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=1, leave=False, bar_format="{percentage:3.0f}% |{bar}| {elapsed}<{remaining}") as bar:
        yield lambda share: bar.update(share - bar.n)


def _run(steps: Iterator[PackedStep], runs: Sequence[Run], sink: Sink, pace: float | None) -> str:
    passages: Counter[str] = Counter()
    flags: Counter[int] = Counter()
    first = last = None
    done, size = [0] * len(runs), sum(run.size for run in runs) or 1
    began = shown = time.monotonic()
    with _progress_bar() as show_progress:
        for step in steps:
            first, last = step.time if first is None else first, step.time
            while pace is not None and (early_s := (step.time - first) / pace - (time.monotonic() - began)) > 0:
                sink.idle()
                time.sleep(min(early_s, 0.5))
            stream, done[step.run] = runs[step.run].stream, step.done
            sink.take(stream, step.time, step.packed)
            passages[stream.site] += len(step.flags)
            for each in step.flags:
                flags[each] += 1
            if step.warning:
                warn(step.warning)
            if time.monotonic() - shown > 0.2:
                shown = time.monotonic()
                show_progress(min(sum(done) / size, 1))
    if first is None or last is None:
        return "Nothing to replay."
    lines = [f"Replayed {passages.total():,} passages at {len(+passages)} site(s), {iso(first)} to {iso(last)}."]
    by_name: Counter[str] = Counter()
    for combination, count in flags.items():
        by_name.update(dict.fromkeys(flag_names(Flag(combination)).split(), count))
    return "\n".join(lines + [f"  flagged {name}: {count:,}" for name, count in by_name.most_common()])
