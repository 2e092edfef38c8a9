"""Dangerous driving from radar tracks, after Oh, Kim, Shin, Tsourdos and White (2014).

plots -> tracker (one for each radar) -> fusion -> driving modes -> patterns -> fuzzy level -> episodes
"""
