"""Notifications as a child of the aggregator, with a thread for each target, so that a slow one holds up nothing."""

import threading
import time
from collections.abc import Mapping
from contextlib import closing
from functools import partial

import msgspec

from wayside.config.keys import Notify, RegionSettings
from wayside_aggregator.notifications.channels import channel_of
from wayside_aggregator.notifications.outbox import Outbox, path_beside
from wayside_aggregator.notifications.sending import Sender
from wayside_aggregator.notifications.watching import Watcher
from wayside_aggregator.processes.child import BACKGROUND_NICENESS, Child
from wayside_aggregator.processes.parent import Parent
from wayside_aggregator.reports import sites
from wayside_aggregator.reports.moment import Moment, latest
from wayside_aggregator.storage.archive.catalogue import PROBLEM
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.timekeeping import clock_problem, earned_time

# Real seconds. Sites are looked at less often where that takes long.
LOOK_EVERY_S = 1.0
SHARE_FOR_SITES = 0.02


def check_targets(settings: RegionSettings) -> None:
    """Raise WaysideError if a target's address cannot be used."""
    for target in settings.notify:
        channel_of(target)


def start_notifier(settings: RegionSettings) -> Child | None:
    """Serve the settings' targets. With none, the queue of earlier ones is removed.

    A message that was on its way when a child ended is sent again by the next.
    """
    if settings.notify:
        return Child("notifications", partial(_notify, settings), niceness=BACKGROUND_NICENESS).start()
    for suffix in ("", "-wal", "-shm"):
        path_beside(settings.database).with_suffix(f".notify{suffix}").unlink(missing_ok=True)
    return None


def _send_for_ever(settings: RegionSettings, target: Notify, parent: Parent) -> None:
    try:
        outbox = Outbox(settings.database)
        sender = Sender(settings.region, settings.timezone or "UTC", target, channel_of(target), outbox)
        while True:
            pause_s = sender.work()
            time.sleep(LOOK_EVERY_S / 4 if pause_s is None else pause_s)
    except Exception as error:
        parent.fail(error)  # with no traceback, since another library's message might hold the address


def _watch_for_ever(settings: RegionSettings, outbox: Outbox, watchers: Mapping[str, Watcher], parent: Parent) -> None:
    feeds, sites_due = [feed.name for feed in settings.feeds], 0.0
    saved = dict.fromkeys(watchers, b"")
    while True:
        with closing(Reader(settings.database)) as reader:
            events = {name: watcher.of_traffic(reader) for name, watcher in watchers.items()}
            if (began := time.monotonic()) >= sites_due and reader.state("heartbeat"):
                when = Moment(reached := latest(reader), reached, live=True)
                health, now = sites.health(reader, when), sites.present(reader, when)
                problems = {"clock": clock_problem(earned_time(reader.db, now)), "archive": reader.state(PROBLEM)}
                for name, watcher in watchers.items():
                    events[name] += watcher.of_sites(health, feeds, now, began) + watcher.of_region(problems, now)
                sites_due = began + (time.monotonic() - began) / SHARE_FOR_SITES
        for name, watcher in watchers.items():
            # Time alone passing is not worth a write to the disk.
            known = msgspec.json.encode((watcher.memory.alerts, watcher.memory.queues, watcher.memory.down))
            if events[name] or known != saved[name]:
                outbox.add(name, events[name], watcher.memory)
                saved[name] = known
        parent.receive(LOOK_EVERY_S)


def _notify(settings: RegionSettings, parent: Parent) -> None:
    """The child's whole life."""
    outbox = Outbox(settings.database)
    outbox.keep_only([target.name for target in settings.notify])
    with closing(Reader(settings.database)) as reader:
        watchers = {target.name: Watcher(target, reader, outbox.memory(target.name)) for target in settings.notify}
    for target in settings.notify:
        threading.Thread(target=_send_for_ever, args=(settings, target, parent), daemon=True).start()
    _watch_for_ever(settings, outbox, watchers, parent)
