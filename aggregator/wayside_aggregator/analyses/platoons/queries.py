"""What reports ask of the tables of summary.py."""

# Given a site, a span, a step, and how much of each step's beginning is wanted.
INTERVALS_BY_STEP = "SELECT * FROM platoon_intervals WHERE site = ? AND time BETWEEN ? AND ? AND time % ? < ?"
