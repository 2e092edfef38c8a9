"""What reports and notifications ask of the tables of live.py."""

ALERTS_BETWEEN = """SELECT id, own.time, who FROM driving_alerts AS own
    LEFT JOIN acknowledgements AS seen ON seen.alert = id WHERE own.time BETWEEN ? AND ?"""
ALERT = """SELECT 'driving' AS kind, id, own.time, site, pattern, level, speed_kmh, who AS acknowledged_by,
        seen.time AS acknowledged_at
    FROM driving_alerts AS own LEFT JOIN acknowledgements AS seen ON seen.alert = id WHERE id = ?"""
ALERTS_SINCE = "SELECT id, time, site, pattern, level, speed_kmh FROM driving_alerts WHERE time >= ?"
EVIDENCE = "SELECT * FROM driving_alerts WHERE id = ?"
RADARS_LEARNING = "SELECT site, vehicles FROM radar_roads WHERE state = 'learning' AND time > ? ORDER BY site"
