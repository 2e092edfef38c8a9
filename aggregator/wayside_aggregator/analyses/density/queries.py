"""The queries of the tables in results.py. `{table}` stands for any of them."""

ROWS_AT = "SELECT {columns} FROM {table} WHERE time = ?"
ROAD_AT = "SELECT {columns} FROM {table} WHERE time = ? AND road = ?"
DELETE_AT = "DELETE FROM {table} WHERE time = ?"
NEXT_TIME = "SELECT min(time) FROM {table} WHERE time > ? AND time <= ?"
QUEUES_BETWEEN = "SELECT * FROM queues WHERE time BETWEEN ? AND ? ORDER BY time, length_km DESC"
TIME_OF_LONGEST_QUEUES = "SELECT time FROM queues WHERE time > ? GROUP BY time ORDER BY sum(length_km) DESC LIMIT 1"
SITE_FORECASTS = """SELECT ahead_min, speed_kmh, speed_sd FROM forecasts WHERE time = ? AND road = ? AND site = ?
    ORDER BY ahead_min"""
SCORES_BETWEEN = "SELECT * FROM forecast_scores WHERE time > ? AND time <= ? AND road = ?"
# The length of the estimates' intervals, without decoding all that the analysis has saved.
STEP_S = "SELECT json_extract(value, '$.step_s') FROM state WHERE name = 'density_state'"
