"""A fixed radar's tracks, where vehicles come into view and leave it."""

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import VELOCITY, Motion, polar
from wayside_aggregator.analyses.behaviour.radar_tracker import RadarTracker

SENSOR = np.array([-10.0, -4.0])


def eastward_speeds(vehicles, rate_hz, duration_s):
    """By track. A vehicle is its time, x and y on entering the 100 m in view, and its velocity to the east."""
    tracker, speeds = RadarTracker(Motion(), 2.0), {}
    tracker.fixed = True
    for time in np.arange(0, duration_s, 1 / rate_hz):
        places = [(x + velocity * (time - start), y) for start, x, y, velocity in vehicles if time >= start]
        in_view = np.array([place for place in places if 0 <= place[0] <= 100]).reshape(-1, 2)
        for step in tracker.scan(time, SENSOR, polar(in_view, SENSOR)[0], 0.5, np.radians(0.5)):
            for track, (east, _) in zip(step.ids.tolist(), step.mean[:, VELOCITY], strict=True):
                speeds.setdefault(track, []).append(east)
    return list(speeds.values())


def test_a_platoon_scanned_twice_a_second_is_not_followed_backwards():
    alone, platoon = [(0, 0, 0, 27)], [(10 + 0.7 * n, 0, 0, 27) for n in range(12)]
    speeds = eastward_speeds(alone + platoon, 2, 28)
    assert len(speeds) == 13
    assert min(min(each) for each in speeds) > 20


def test_a_track_that_has_left_the_view_does_not_take_a_vehicle_that_is_coming_in():
    speeds = eastward_speeds([(0, 0, 0, 10), (12.6, 100, 5, -10)], 5, 24)
    assert [(round(min(each)), round(max(each))) for each in speeds] == [(10, 10), (-10, -10)]
