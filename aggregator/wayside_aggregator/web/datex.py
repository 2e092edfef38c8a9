"""The DATEX II routes, for national access points and traffic services."""

import time
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from wayside_aggregator.reports import datex, detectors, sites
from wayside_aggregator.storage.readings.reading import last_interval
from wayside_aggregator.storage.readings.tables import LONGEST_S
from wayside_aggregator.web.needs import Database, When

# An interval that ended longer ago than this, and than two of its own lengths, is not the present.
FRESH_S = 900.0

router = APIRouter(prefix="/api/v1/datex")

Country = Annotated[str, Query(pattern=f"^({'|'.join(datex.COUNTRIES)})$", description="The supplier's country code.")]


class Xml(Response):
    media_type = "application/xml"


@router.get("/sites", response_class=Xml)
def site_table(reader: Database, when: When, country: Country = "other") -> Xml:
    """A DATEX II 2.3 MeasurementSiteTablePublication of every site that has reported."""
    if not (described := detectors.measurement_sites(reader, reader.site_names(), when.end)):
        raise HTTPException(404, "No site has reported an interval.")
    return Xml(
        "\n".join(datex.site_table(datex.Publisher(country, reader.description().region, time.time()), described))
    )


@router.get("/measurements", response_class=Xml)
def measured_data(reader: Database, when: When, country: Country = "other") -> Xml:
    """A DATEX II 2.3 MeasuredDataPublication of each site's last interval. A silent site is absent."""
    names, now = reader.site_names(), sites.present(reader, when)
    rows = [
        row
        for name in names
        for row in last_interval(reader, name, now - 2 * LONGEST_S, when.end)
        if now - row["time"] <= max(FRESH_S, 2 * row["period_s"])
    ]
    if not rows:
        raise HTTPException(404, "No site has reported an interval lately.")
    publisher = datex.Publisher(country, reader.description().region, time.time())
    return Xml("\n".join(datex.measured_data(publisher, detectors.measurement_sites(reader, names, when.end), rows)))
