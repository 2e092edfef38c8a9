"""Which table holds a reading: `intervals` if it is one lane over 30 s, as an agent's are, and otherwise `periods`."""

from wayside.formats.records import INTERVAL_S, Flag, Interval, Period

SHORTEST_S, LONGEST_S = 20, 3600
INTERVALS, PERIODS = "intervals", "periods"
# Each table, and the SQL for the length of its rows.
PERIOD_SQL = {INTERVALS: str(INTERVAL_S), PERIODS: "period_s"}
READING_TABLES = tuple(PERIOD_SQL)
READING_KINDS = (Interval, Period)


def has_any(flags: Flag) -> str:
    """SQL that is true of a row with any of these flags."""
    return "(flags != '' AND (" + " OR ".join(f"instr(flags, '{str(each.name).lower()}')" for each in flags) + "))"
