"""The queries of the tables in tables.py. Those about one place are given it, a start and an end."""

ADD_MATCH = """INSERT INTO truck_matches (time, up_site, down_site, up_id, down_id, up_time, travel_time_s, probability,
    plates_agree, up_kg, body_type, down_kg)
    SELECT ?, ?, ?, ?, id, ?, ?, ?, ?, ?, body_type, gross_kg FROM passages WHERE id = ?"""
EXTEND_TRIP = """UPDATE truck_matches AS own SET (trip, started, sites, trip_probability, weighed_at, weighed_kg) = (
    SELECT coalesce(before.trip, own.up_id), coalesce(before.started, own.up_time),
        coalesce(before.sites, own.up_site) || ' ' || own.down_site,
        coalesce(before.trip_probability, 1) * own.probability,
        iif(own.up_kg IS NULL, before.weighed_at, own.up_site), coalesce(own.up_kg, before.weighed_kg)
    FROM (SELECT 1) LEFT JOIN truck_matches AS before ON before.down_id = own.up_id) WHERE down_id = ?"""
DELETE_MATCH = "DELETE FROM truck_matches WHERE down_id = ?"
MATCH = "SELECT time, up_id, down_site FROM truck_matches WHERE down_id = ?"
MATCH_FROM = "SELECT time, down_id FROM truck_matches WHERE up_id = ?"
MATCHES_FROM_OR_TO = """SELECT time, down_id FROM truck_matches WHERE up_id = ?
    UNION ALL SELECT time, down_id FROM truck_matches WHERE down_id = ?"""
MATCHES_AT_PLACE = "SELECT down_id FROM truck_matches WHERE down_site = ? AND time >= ? AND time < ?"
ANY_MATCH_AT_PLACE = f"{MATCHES_AT_PLACE} LIMIT 1"

# Both are given a JSON list of places.
CLAIMABLE = """SELECT up_time, up_site, down_site, probability FROM truck_matches
    WHERE down_site IN (SELECT value FROM json_each(?)) AND time >= ? AND time < ?"""
OUTCLAIMED = """SELECT down_id, own.down_site, theirs.down_site FROM truck_matches AS own
    CROSS JOIN truck_claims AS theirs ON (theirs.time, theirs.up_site) = (own.up_time, own.up_site)
    WHERE own.down_site IN (SELECT value FROM json_each(?)) AND own.time >= ?
    AND (theirs.probability, theirs.down_site) > (own.probability, own.down_site)"""

TRIP_SO_FAR = """SELECT time, started, trip, down_id, sites, body_type, trip_probability FROM truck_matches
    WHERE down_id = ?"""
TRIP = "SELECT time, sites, body_type FROM truck_trips WHERE last_id = ?"
DELETE_TRIP = "DELETE FROM truck_trips WHERE last_id = ?"
COUNT_FLOW = """INSERT INTO truck_flows VALUES (?, ?, ?, ?)
    ON CONFLICT (time, sites, body_type) DO UPDATE SET trucks = trucks + excluded.trucks"""
DELETE_EMPTY_FLOW = "DELETE FROM truck_flows WHERE time = ? AND sites = ? AND body_type = ? AND trucks <= 0"

DELETE_AT_PLACE = "DELETE FROM {table} WHERE down_site = ? AND time >= ? AND time < ?"
ADD_TRAVEL_TIMES = """INSERT INTO truck_travel_times
    SELECT ?2, up_site, down_site, count(*), round(sum(travel_time_s * probability) / sum(probability), 1)
    FROM truck_matches WHERE down_site = ?1 AND time >= ?2 AND time < ?3 GROUP BY up_site"""
TRAVEL_TIMES_AT = "SELECT time, up_site, down_site, trucks, travel_time_s FROM truck_travel_times WHERE time = ?"
TRAVEL_TIMES_BY_STEP = """SELECT min(time) AS time, up_site || ' → ' || down_site AS link, sum(trucks) AS trucks,
        total(travel_time_s * trucks) / sum(trucks) AS travel_time_s
    FROM truck_travel_times WHERE time BETWEEN ? AND ? GROUP BY CAST(time / ? AS INTEGER), link"""
CHECK_AGAINST_PLATES = """UPDATE truck_accuracy AS own SET (checked, correct) = (
        SELECT count(plates_agree), coalesce(sum(plates_agree), 0) FROM truck_matches
        WHERE down_site = ?1 AND time >= ?2 AND time < ?3 AND up_site = own.up_site)
    WHERE down_site = ?1 AND time >= ?2 AND time < ?3"""
ACCURACY = "SELECT total(checked) AS checked, total(correct) AS correct FROM truck_accuracy WHERE time BETWEEN ? AND ?"

WEIGHED_TWICE = """SELECT weighed_at, weighed_kg, down_kg FROM truck_matches
    WHERE weighed_kg * down_kg > 0 AND weighed_at != down_site AND down_site = ? AND time >= ? AND time < ?"""
SCALE_PAIRS = "SELECT up_site, down_site, offset_pct, sd_pct, trucks FROM scale_pairs WHERE time >= ? AND time < ?"
DELETE_SCALE_OFFSETS = "DELETE FROM scale_offsets WHERE time >= ? AND time < ?"
LAST_SCALE_OFFSETS = "SELECT *, max(time) FROM scale_offsets WHERE time BETWEEN ? AND ? GROUP BY site"
