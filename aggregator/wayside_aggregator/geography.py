"""Distances over the few kilometres in which the Earth can be taken as flat."""

import math

from wayside.config import Site

METRES_PER_DEGREE = 111_195.0


def metres_between(origin: Site, site: Site) -> tuple[float, float]:
    """How far east and north of the origin a site lies. Both have `lat` and `lon`."""
    assert origin.lat is not None and origin.lon is not None and site.lat is not None and site.lon is not None
    east_deg = (site.lon - origin.lon + 180) % 360 - 180
    return east_deg * METRES_PER_DEGREE * math.cos(math.radians(origin.lat)), (
        site.lat - origin.lat
    ) * METRES_PER_DEGREE
