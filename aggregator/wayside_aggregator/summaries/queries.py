"""The queries of the tables in tables.py. `{table}` stands for the one that the caller chooses."""

from wayside.detectors.verdicts import DISOWNED, SPOILED_BY
from wayside.formats.records import IMPLAUSIBLE, Flag
from wayside_aggregator.storage.readings.tables import has_any
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, LAST_TIME
from wayside_aggregator.summaries.tables import CLASS_DAYS, CLASS_HOURS, FIVE_MINUTES, HOURS
from wayside_aggregator.summaries.tallies import SPEED_BIN_KMH

# Five-minute rows from the readings that a query of counts.py selects.
# What a faulty detector counted is kept, but its time is not taken as watched, so its zeros are not zero traffic.
# How much of a partial interval was watched is not recorded, so it is taken as half.
SUM_READINGS = f"""
    INSERT INTO {FIVE_MINUTES} (site, time, direction, lane, passages, flagged_passages, length_s, watched_s, speed_kmh,
        timed, occupancy_pct, intervals, reported_s, flagged_intervals, empty_intervals, interval_vehicles)
    WITH reading AS ({{readings}}), judged AS (
        SELECT site, start, direction, lane, period, speed_kmh,
            CASE WHEN count IS NULL OR {has_any(SPOILED_BY["count"])} THEN 0
                WHEN {has_any(Flag.PARTIAL)} THEN period / 2.0 ELSE period END AS watched_s,
            iif(speed_kmh > 0 AND NOT {has_any(SPOILED_BY["speed_kmh"])}, coalesce(count, 1), 0) AS timed,
            iif({has_any(SPOILED_BY["occupancy_pct"])}, NULL, occupancy_pct) AS sound_occupancy_pct,
            {has_any(IMPLAUSIBLE)} AS is_flagged,
            count IS NULL AND speed_kmh IS NULL AND occupancy_pct IS NULL AS is_empty,
            iif({has_any(DISOWNED)}, NULL, count) AS vehicles
        FROM reading)
    SELECT site, start, direction, lane, 0, 0, max(max(period), {FIVE_MINUTES_S}), total(watched_s),
        total(timed) / nullif(total(1.0 * timed / speed_kmh), 0), total(timed), avg(sound_occupancy_pct),
        count(*), total(period), sum(is_flagged), sum(is_empty), sum(vehicles)
    FROM judged WHERE true GROUP BY site, start, direction, lane
    ON CONFLICT (site, time, direction, lane) DO UPDATE SET {{if_present}}"""
# What SUM_READINGS may do with a row that is present already.
REPLACE = """length_s = excluded.length_s, watched_s = excluded.watched_s, speed_kmh = excluded.speed_kmh,
    timed = excluded.timed, occupancy_pct = excluded.occupancy_pct, intervals = excluded.intervals,
    reported_s = excluded.reported_s, flagged_intervals = excluded.flagged_intervals,
    empty_intervals = excluded.empty_intervals, interval_vehicles = excluded.interval_vehicles"""
REPLACE_IF_FILLED = f"{REPLACE} WHERE excluded.reported_s >= excluded.length_s"
ADD_IF_ROOM = """watched_s = watched_s + excluded.watched_s, timed = coalesce(timed, 0) + excluded.timed,
    intervals = intervals + excluded.intervals, reported_s = reported_s + excluded.reported_s,
    flagged_intervals = coalesce(flagged_intervals + excluded.flagged_intervals,
        flagged_intervals, excluded.flagged_intervals),
    empty_intervals = empty_intervals + excluded.empty_intervals,
    interval_vehicles = coalesce(interval_vehicles + excluded.interval_vehicles,
        interval_vehicles, excluded.interval_vehicles),
    occupancy_pct = coalesce((occupancy_pct * reported_s + excluded.occupancy_pct * excluded.reported_s)
        / (reported_s + excluded.reported_s), occupancy_pct, excluded.occupancy_pct),
    speed_kmh = coalesce((timed + excluded.timed) / (timed / speed_kmh + excluded.timed / excluded.speed_kmh),
        speed_kmh, excluded.speed_kmh)
    WHERE watched_s + excluded.reported_s <= max(length_s, excluded.length_s)"""

COUNT_PASSAGES = f"""
    INSERT INTO {FIVE_MINUTES} (site, time, direction, lane, passages, flagged_passages, length_s, coverage, watched_s,
        intervals, reported_s, flagged_intervals, empty_intervals)
    VALUES (?, ?, ?, ?, ?, ?, {FIVE_MINUTES_S}, 0, 0, 0, 0, 0, 0) ON CONFLICT (site, time, direction, lane) DO UPDATE
    SET passages = passages + excluded.passages, flagged_passages = flagged_passages + excluded.flagged_passages"""
# Passages are the count where there are any. An agent counts a vehicle that was reported late in a later interval,
# so what the five minutes before have in excess is not counted again.
SETTLE_VEHICLES = f"""
    UPDATE {FIVE_MINUTES} AS this SET coverage = min(watched_s / length_s, 1), vehicles = CASE
        WHEN passages > 0 THEN passages
        WHEN watched_s > 0 OR interval_vehicles > 0 THEN max(interval_vehicles - coalesce((
            SELECT max(passages - coalesce(interval_vehicles, passages), 0) FROM {FIVE_MINUTES} AS before
            WHERE (site, time, direction, lane) = (this.site, this.time - {FIVE_MINUTES_S}, this.direction, this.lane)
        ), 0), 0) END
    WHERE site = ? AND time >= ? AND time < ?"""
# A site's hour or day, from the shorter rows in the table `parts`.
ADD_UP = """
    INSERT OR REPLACE INTO {table} (site, time, direction, lane, length_s, vehicles, coverage, speed_kmh, occupancy_pct,
        passages, flagged_passages, watched_s, timed, intervals, reported_s, flagged_intervals, empty_intervals,
        interval_vehicles)
    SELECT site, ?2, direction, lane, ?3 - ?2, sum(vehicles), min(total(watched_s) / (?3 - ?2), 1),
        total(timed) / nullif(total(timed / speed_kmh), 0),
        total(occupancy_pct * reported_s) / nullif(total(reported_s * (occupancy_pct NOT NULL)), 0),
        sum(passages), sum(flagged_passages), sum(watched_s), sum(timed), sum(intervals), sum(reported_s),
        sum(flagged_intervals), sum(empty_intervals), sum(interval_vehicles)
    FROM {parts} WHERE site = ?1 AND time >= ?2 AND time < ?3 GROUP BY direction, lane"""
ROWS_IN_SPAN = "SELECT {columns} FROM {table} WHERE site = ? AND time >= ? AND time < ? ORDER BY time"
DELETE_SPAN = "DELETE FROM {table} WHERE site = ? AND time >= ? AND time < ?"

NEXT_TIME = f"SELECT min(time) FROM {FIVE_MINUTES} WHERE site = ? AND time >= ?"
END_OF_SITE = f"SELECT time + length_s FROM {FIVE_MINUTES} WHERE site = ? ORDER BY time DESC LIMIT 1"
FIRST_HOUR = f"SELECT min(time) FROM {HOURS} WHERE time >= ?"
# Given a site, a start, an end, a step, how early a row may begin for its step, and a direction or NULL.
SPEED_BY_STEP = """SELECT ?2 + ?4 * (CAST((time + ?5 - ?2) / ?4 AS INTEGER) + 1) AS time, max(length_s) AS length_s,
        round(total(timed) / total(timed / speed_kmh), 1) AS speed_kmh
    FROM {table} WHERE site = ?1 AND time >= ?2 AND time < ?3 AND speed_kmh NOT NULL AND (?6 IS NULL OR direction = ?6)
    GROUP BY 1"""
STATION_TRAFFIC = f"""SELECT time, max(length_s), total(timed) / nullif(total(timed / speed_kmh), 0),
        sum(iif(coverage > 0, vehicles, NULL)) / avg(coverage)
    FROM {FIVE_MINUTES} WHERE site = ?1 AND time >= ?2 AND time <= ?3 AND (?4 IS NULL OR direction = ?4)
    GROUP BY time"""
MEAN_SPEED_BINS = f"""SELECT direction, lane, CAST(speed_kmh / {SPEED_BIN_KMH} + 0.999999 AS INTEGER) AS bin,
        sum(timed) AS timed, sum(timed * speed_kmh) AS speed_sum
    FROM {FIVE_MINUTES} WHERE site = ? AND time >= ? AND time < ? AND speed_kmh NOT NULL GROUP BY 1, 2, 3"""

CLASS_HOUR = f"SELECT tally, heaviest FROM {CLASS_HOURS} WHERE (site, time, direction, lane, class) = (?, ?, ?, ?, ?)"
CLASS_DAY = f"SELECT tally FROM {CLASS_DAYS} WHERE (site, time, direction, lane, class) = (?, ?, ?, ?, ?)"
PUT_CLASS_HOUR = f"INSERT OR REPLACE INTO {CLASS_HOURS} VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
PUT_CLASS_DAY = f"INSERT OR REPLACE INTO {CLASS_DAYS} VALUES (?, ?, ?, ?, ?, ?, ?)"

ADD_DEVICE_REPORTS = f"""
    INSERT INTO summary_links SELECT site, CAST((time - 1) / 900 AS INTEGER) * 900.0, total(garbled_bytes),
        total(lost_frames)
    FROM device_reports WHERE id >= ? AND id < ? AND +time BETWEEN 0 AND {LAST_TIME} AND (garbled_bytes OR lost_frames)
    GROUP BY +site, 2 ON CONFLICT (site, time) DO UPDATE
    SET garbled_bytes = garbled_bytes + excluded.garbled_bytes, lost_frames = lost_frames + excluded.lost_frames"""
LINK_ERRORS = """SELECT total(lost_frames) AS site_lost_frames, total(garbled_bytes) AS site_garbled_bytes
    FROM summary_links WHERE site = ? AND time >= ? AND time < ?"""

WIDEN_LANES = """INSERT INTO summary_lanes SELECT site, direction, lane, min(time - period), max(time)
    FROM ({readings}) WHERE true GROUP BY +site, direction, lane
    ON CONFLICT (site, direction, lane) DO UPDATE
    SET first = min(first, excluded.first), last = max(last, excluded.last)"""
LANES_OF_SITE = "SELECT * FROM summary_lanes WHERE site = ? ORDER BY direction, lane"

SITE_COUNT = "SELECT count(*) FROM summary_sites"
COMMONEST_ZONE = "SELECT timezone FROM summary_sites GROUP BY timezone ORDER BY count(*) DESC LIMIT 1"
ZONE_OF_SITE = "SELECT timezone FROM summary_sites WHERE site = ?"
PUT_ZONE = "INSERT OR REPLACE INTO summary_sites VALUES (?, ?, ?)"
# A site should be in the region's zone, or else that of its files, or else UTC. `{files}` is agency_sites, or NO_FILES.
WANTED_ZONE = "SELECT coalesce(?, (SELECT timezone FROM {files} WHERE site = ?), 'UTC')"
# A site, the zone that it should be in, and from when it is not yet; NULL there means from the start.
SITE_IN_ANOTHER_ZONE = """SELECT site, wanted, iif(timezone = wanted, recut_from, NULL) FROM (
        SELECT *, coalesce(?, (SELECT timezone FROM {files} WHERE site = own.site), 'UTC') AS wanted
        FROM summary_sites AS own)
    WHERE timezone != wanted OR recut_from NOT NULL LIMIT 1"""
NO_FILES = "(SELECT NULL AS site, NULL AS timezone)"

MARK_DUE = "INSERT OR IGNORE INTO summary_due VALUES (?, ?)"
HOURS_DUE = "SELECT site, hour FROM summary_due ORDER BY site, hour LIMIT ?"
UNMARK_DUE = "DELETE FROM summary_due WHERE site = ? AND hour = ?"
