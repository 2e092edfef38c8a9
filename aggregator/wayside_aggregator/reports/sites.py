"""Site health, worst first. The past comes from stored records, and the present also from each site's heartbeat."""

import math
import time
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, Literal

import msgspec
from pydantic import BaseModel, Field

from wayside.durations import DAY_S, in_words
from wayside.formats.faults import FAULTS, place_of
from wayside_aggregator.analyses.fault_episodes import IN_FORCE
from wayside_aggregator.intake.losses import ABANDONED, CAUSES, FORGOTTEN, LOSSES_BY_CAUSE
from wayside_aggregator.reports.agency import AgencySources, Heard
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.queries import LAST_NOTICES, SITE_STATUSES
from wayside_aggregator.storage.reader import Reader, Retirement, Row
from wayside_aggregator.storage.readings.reading import agents_flow_vph

# Agents report every 30 s.
SILENT_S = 120.0
# More than a slow link delays a status.
CLOCKS_DIFFER_S = 120.0
# Minutes of a busy site.
BACKLOG_RECORDS = 2000
_NOTICES = {
    "spool-corrupt": ("Its spool was corrupt, and was replaced", "Check the SD card"),
    "spool-rolled-back": ("Its spool has gone back in time", "If nobody put back a card image, check the SD card"),
    "records-lost": ("Records were lost while its disk could not be written", "Free or replace the disk"),
    "cloned-site": ("Two agents are using this site's name", "Enrol one under a new name, with an empty state folder"),
}


class Problem(BaseModel):
    severity: Literal[1, 2, 3] = Field(
        description="3: data is being lost or is not arriving. 2: a sensor is out. 1: other."
    )
    what: str
    advice: str
    since: float | None = None


class SiteHealth(BaseModel):
    site: str
    state: Literal["online", "silent", "stopped", "lost", "never heard"]
    heard: float | None
    heard_s_ago: float | None = None
    backlog: int | None = Field(description="Known only for the present.")
    vehicles_per_hour: float | None = Field(description="Over the last five minutes.")
    problems: list[Problem]


def present(reader: Reader, when: Moment) -> float:
    """The time against which silence is judged: the wall clock, as the aggregator reads it, if one has ever run.

    Event time would not do, since it stands still when every site is silent.
    """
    beat = reader.state("heartbeat") if when.live else None
    return when.time if not beat else float(beat.get("clock", beat["written"]) + time.time() - beat["written"])


def of_regions(regions: Regions, when: Moment) -> list[SiteHealth]:
    found = []
    for reader in regions.readers:
        for site in health(reader, when):
            site.site = regions.label(reader, site.site)
            found.append(site)
    return _worst_first(found)


def _worst_first(sites: list[SiteHealth]) -> list[SiteHealth]:
    return sorted(sites, key=lambda site: ([-problem.severity for problem in site.problems] + [0], site.site))


def health(reader: Reader, when: Moment, only: str | None = None) -> list[SiteHealth]:
    """Of every site and feed, or of `only` one site, whose plate key is then compared with none."""
    now = present(reader, when)
    end = max(when.end, now)
    statuses = {row["site"]: row for row in reader.rows(SITE_STATUSES)} if when.live else {}
    faults = _by_site(reader.rows(IN_FORCE, end))
    recent, retirements = _recent_problems(reader, now - DAY_S, end + SILENT_S * when.live), reader.retirements()
    details = {name: msgspec.json.decode(row["status"]).get("details", {}) for name, row in statuses.items()}
    agency = AgencySources(reader, now, end, when.live)
    found = [_of_agency(name, feed, [], now) for name, feed in agency.feeds.items() if only is None]
    for name in reader.site_names() if only is None else [only]:
        site = _site(reader, name, statuses.get(name), details.get(name, {}), faults[name], when, now)
        if (from_files := agency.site(name, site.heard)) is not None:
            site = _of_agency(name, from_files, faults[name], now)
        if not _is_retired(site, retirements.get(name), now):
            site.problems += recent[name]
            found.append(site)
    _compare_plate_keys([(site, details.get(site.site, {}).get("plate_key")) for site in found])
    _compare_clocks(found, {name: row.get("ahead_s") for name, row in statuses.items() if row["state"] == "online"})
    for site in found:
        site.problems.sort(key=lambda problem: -problem.severity)
    return _worst_first(found)


def _of_agency(name: str, source: Heard, faults: list[Row], now: float) -> SiteHealth:
    since = None if source.state == "online" else source.heard
    problems = [Problem(severity=3, what=what, advice=advice, since=since) for what, advice in source.troubles]
    return SiteHealth(
        site=name,
        state=source.state,
        heard=source.heard,
        heard_s_ago=None if source.heard is None else max(now - source.heard, 0),
        backlog=None,
        vehicles_per_hour=source.vehicles_per_hour,
        problems=[*problems, *_problems("online", None, None, {}, faults)],
    )


def _by_site(rows: list[Row]) -> dict[str, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["site"]].append(row)
    return grouped


def _is_retired(site: SiteHealth, retirement: Retirement | None, now: float) -> bool:
    """One that was only taken out of REGION.toml and went on working is a site like any other that is not listed."""
    if retirement is None or now < retirement.time - SILENT_S or site.state == "online":
        return False
    return retirement.named or (site.heard or 0) <= retirement.time + SILENT_S


def _recent_problems(reader: Reader, start: float, end: float) -> dict[str, list[Problem]]:
    problems = defaultdict(list)
    cause = "cause" if "cause" in reader.columns("losses") else "NULL"
    for loss in reader.rows(LOSSES_BY_CAUSE.format(cause=cause), start, end):
        what, advice = CAUSES.get(loss["cause"], CAUSES[ABANDONED])
        what = what.format(f"{loss['records']:,}") + " in the last day" * (loss["cause"] != FORGOTTEN)
        problems[loss["site"]].append(Problem(severity=1, what=what, advice=advice, since=loss["time"]))
    for notice in reader.rows(LAST_NOTICES.format(names=tuple(_NOTICES)), start, end):
        what, advice = _NOTICES[notice["name"]]
        problems[notice["site"]].append(Problem(severity=2, what=what, advice=advice, since=notice["time"]))
    return problems


def _compare_plate_keys(fingerprints: list[tuple[SiteHealth, Any]]) -> None:
    """Report each site whose key is not that of most sites. Where there is no such key, that is all of them."""
    keyed = [(site, key) for site, key in fingerprints if isinstance(key, str) and site.state == "online"]
    counts = Counter(key for _, key in keyed)
    for site, key in keyed:
        if any(count >= counts[key] for other, count in counts.items() if other != key):
            what = f"Its plate key ({key[:8]}) differs from other sites', so its plates match none of theirs"
            site.problems.append(
                Problem(severity=2, what=what, advice="Give it the office's plate.key, and restart it")
            )


def _compare_clocks(found: list[SiteHealth], ahead_by_site: dict[str, float | None]) -> None:
    """Report each site whose clock is not the office's. If most sites agree with it, the office's is the suspect."""
    known = sorted(ahead_s for ahead_s in ahead_by_site.values() if ahead_s is not None)
    for site in found:
        ahead_s = ahead_by_site.get(site.site)
        if ahead_s is None or abs(ahead_s) <= CLOCKS_DIFFER_S or site.state != "online":
            continue
        agreeing = bisect(known, ahead_s + CLOCKS_DIFFER_S) - bisect(known, ahead_s - CLOCKS_DIFFER_S)
        what = f"Its clock is {in_words(ahead_s)} {'ahead of' if ahead_s > 0 else 'behind'} the office's"
        if agreeing > max(len(known) / 2, 1):
            advice = "Most sites agree with it, so check the aggregator's clock"
        else:
            advice = "Check the time at the site and at the office. Its vehicles are dated by its own clock"
        site.problems.append(Problem(severity=2, what=what, advice=advice))


def _site(
    reader: Reader, name: str, status: Row | None, details: Row, faults: list[Row], when: Moment, now: float
) -> SiteHealth:
    latest = max(now, when.time) + SILENT_S * when.live
    reported = reader.both.last_time(Scope.through("device_reports", -math.inf, latest, site=name))
    heard = max(filter(None, (reported, status and status["heard"])), default=None)
    state: Any = "never heard" if heard is None else "silent" if now - heard > SILENT_S else "online"
    if status and status["state"] in ("stopped", "lost"):
        state = status["state"]
    # The heartbeat knows best: a crash can lose the record of a fault's clearing.
    if isinstance(details.get("health"), list):
        faults = [each for each in details["health"] if isinstance(each, dict)]
    backlog = details["backlog"] if isinstance(details.get("backlog"), int) else None
    flow_until = max(when.time, now - SILENT_S)
    return SiteHealth(
        site=name,
        state=state,
        heard=heard,
        heard_s_ago=None if heard is None else max(now - heard, 0),
        backlog=backlog,
        vehicles_per_hour=agents_flow_vph(reader, name, flow_until - 300, flow_until),
        problems=list(_problems(state, heard, backlog, details, faults)),
    )


def _problems(
    state: str, heard: float | None, backlog: int | None, details: Row, faults: list[Row]
) -> Iterator[Problem]:
    if state == "stopped":
        yield Problem(
            severity=3, what="The agent was stopped", advice="Start it again; nothing is read meanwhile", since=heard
        )
    elif state == "never heard":
        yield Problem(severity=3, what="It has never been heard", advice="At the site, run wayside agent check")
    elif state != "online":
        yield Problem(
            severity=3,
            what="It is not heard",
            advice="Check its power and network; if it runs, it is spooling. If it is gone, add it to retired_sites",
            since=heard,
        )
    if details.get("disk_problem"):
        yield Problem(
            severity=3,
            what=f"Its spool cannot be written: {details['disk_problem']}",
            advice="Free or replace the disk",
        )
    if state == "online" and details.get("delivery_problem"):
        yield Problem(
            severity=3, what="It is heard, but its records are not confirmed", advice="Check the broker's access list"
        )
    for owner, waiting in details["other_owners"].items() if isinstance(details.get("other_owners"), dict) else ():
        what = f"{waiting} records wait under its earlier name, {owner}"
        yield Problem(severity=2, what=what, advice="If they are this site's, run wayside agent adopt there")
    if (backlog or 0) > BACKLOG_RECORDS:
        yield Problem(
            severity=1,
            what=f"{backlog:,} records wait in its spool",
            advice="If this does not fall, its uplink is too slow",
        )
    for fault in faults:
        if (kind := FAULTS.get(str(fault.get("name")))) is not None:
            since = fault["time"] if isinstance(fault.get("time"), int | float) else None
            yield Problem(
                severity=1 if kind.part == "clock" else 2,
                what=f"{kind.meaning} ({place_of(fault)})",
                advice=kind.advice,
                since=since,
            )
