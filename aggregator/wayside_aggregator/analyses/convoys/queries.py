"""What reports and notifications ask of the tables of alerts.py. Only the last three show pseudonyms."""

ALERTS_BETWEEN = """SELECT id, own.time, who FROM convoys AS own
    LEFT JOIN acknowledgements AS seen ON seen.alert = id WHERE own.time BETWEEN ? AND ? AND merged_into IS NULL"""
ALERT = """SELECT 'convoy' AS kind, id, own.time, site, size, who AS acknowledged_by, seen.time AS acknowledged_at
    FROM convoys AS own LEFT JOIN acknowledgements AS seen ON seen.alert = id WHERE id = ?"""
ALERTS_SINCE = "SELECT id, time, site, size FROM convoys WHERE time >= ? AND merged_into IS NULL"
CONVOY = "SELECT * FROM convoys WHERE id = ?"
PAIRS = "SELECT * FROM convoy_pairs WHERE convoy = ? ORDER BY time"
SIGHTINGS = "SELECT * FROM convoy_evidence WHERE convoy = ? ORDER BY time"
