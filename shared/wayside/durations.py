"""Lengths of time, in seconds."""

HOUR_S = 3600
DAY_S = 86_400


def in_words(seconds: float) -> str:
    """Such as "25 minutes" or "730 days", without the sign."""
    for name, length_s in (("days", DAY_S), ("hours", HOUR_S), ("minutes", 60)):
        if abs(seconds) >= 2 * length_s:
            return f"{abs(seconds) / length_s:,.0f} {name}"
    return f"{abs(seconds):.0f} seconds"
