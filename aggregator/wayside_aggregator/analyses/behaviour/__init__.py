"""Dangerous driving, after Oh, Kim, Shin, Tsourdos and White (2014).

Radar plots go in and become tracks, driving modes, patterns and levels, and alerts come out. A fixed radar judges
them against the road that it learns in road/. Start with scene.py, then watch.py and recogniser.py.
"""
