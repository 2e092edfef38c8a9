"""What others ask of the record tables of schema.py, and of the tables in which the intake keeps its sites."""

LAST_ID = "SELECT coalesce(max(id), 0) FROM {table}"
# The id that follows a number of rows, between two ids.
ID_AFTER = "SELECT id FROM {table} WHERE id >= ? AND id < ? ORDER BY id LIMIT 1 OFFSET ?"

# The archive and expiry may have emptied the table.
PASSAGES_EVER_STORED = """SELECT max(coalesce((SELECT max(id) FROM passages), 0), coalesce(max(next) - 1, 0))
    FROM id_floors WHERE name = 'passages'"""
LAST_PASSAGE_TIME = "SELECT max(time) FROM passages"
PASSAGE_IDS_BY_SITE = "SELECT site, id FROM passages WHERE id >= ? AND id < ? ORDER BY +site, id"
PASSAGES_WITH_IDS = """SELECT {columns} FROM passages
    WHERE id IN (SELECT value FROM json_each(?)) AND +time BETWEEN 0 AND ?"""
PLATOON_MEMBERS = """SELECT time, direction, lane, speed_kmh, platoon FROM passages
    WHERE site = ? AND time BETWEEN ? AND ? AND platoon NOT NULL"""
PLATOON_MEMBERS_BY_LANE = """SELECT direction, lane, platoon, time, speed_kmh, following FROM passages
    WHERE site = ? AND time >= ? AND time < ? AND platoon IS NOT NULL ORDER BY direction, lane, time, id"""
PLATE_READS = """SELECT time, site, pseudonym, flags FROM passages
    WHERE time > ? AND time <= ? AND pseudonym IS NOT NULL ORDER BY time"""
PLATE_READ_COUNT = "SELECT count(*) FROM {table} WHERE time >= ? AND time < ? AND pseudonym IS NOT NULL"
# Of those whose pseudonym sorts before the third value. The last column says whether the site is the region's own.
ALL_PLATE_READS = """SELECT time, site, direction, pseudonym, flags, 1 FROM passages
        WHERE time >= ?1 AND time < ?2 AND pseudonym IS NOT NULL AND pseudonym < ?3
    UNION ALL SELECT time, site, direction, pseudonym, flags, 0 FROM boundary_passages
        WHERE time >= ?1 AND time < ?2 AND pseudonym IS NOT NULL AND pseudonym < ?3
    UNION ALL SELECT time, site, direction, pseudonym, flags, id > 0 FROM archived_reads
        WHERE time >= ?1 AND time < ?2 AND pseudonym IS NOT NULL AND pseudonym < ?3
    ORDER BY time, site"""
SIGNATURE = "SELECT signature FROM {table} WHERE id = ?"

FIRST_DEVICE_REPORT = "SELECT min(time) FROM device_reports WHERE time >= ?"
FIRST_ARCHIVED_DEVICE_REPORT = "SELECT min(first) FROM archive_files WHERE name = 'device_reports' AND first >= ?"
DEVICE_LINKS = """SELECT device, max(time) AS time, avg(up_s) / 30 AS up, sum(lost_frames) AS lost_frames,
        iif(sum(received_bytes), sum(readings), NULL) AS readings, sum(garbled_bytes) AS garbled_bytes
    FROM device_reports WHERE site = ? AND time > ? AND time <= ? GROUP BY device"""

LAST_NOTICES = """SELECT site, name, max(time) AS time FROM notices WHERE time BETWEEN ? AND ? AND name IN {names}
    GROUP BY +site, name"""
IS_FEED_STOPPED = "SELECT active FROM fault_changes WHERE site = ? AND name = 'feed_stopped' ORDER BY id DESC LIMIT 1"
FAULT_HISTORY = """SELECT time, active FROM fault_changes
    WHERE site = ? AND name = ? AND device IS ? AND direction IS ? AND lane IS ? ORDER BY time, id"""

SITE_COUNT = "SELECT count(*) FROM sites"
SITE_STATUSES = "SELECT * FROM sites"
ANY_SPOOL = "SELECT 1 FROM spools LIMIT 1"
REJECTED_MESSAGES = "SELECT sum(count) FROM rejected_messages"
REACHED_BY_SITE = "SELECT site, max(reached) FROM spools GROUP BY site"

ANY_STORING_NOTED = "SELECT 1 FROM stored_by"
