"""Fuzz the queries of the API and the dashboard. Each gets an answer, or is refused as the asker's mistake.

The requests go straight to the application, so that an exception in it ends the trial.
"""

import asyncio
import re
from urllib.parse import quote, urlencode

from support.mutations import TEXT_WORDS, WORDS, mutated_text
from support.offline import START
from support.rig import query, wayside
from wayside.config.keys import DashboardSettings
from wayside_aggregator.reports.traffic.catalogue import REPORTS
from wayside_aggregator.web.access import Access
from wayside_aggregator.web.app import create_app

INPUTS_A_TRIAL = 10
AT = f"at={START + 400:.0f}"
DAYS = "first=2026-03-01&last=2026-03-02"
SPAN = f"start={START:.0f}&end={START + 400:.0f}"
REPORT_OPTIONS = {
    "limit_kmh": 100,
    "gross_limit_kg": 38000,
    "axle_limit_kg": 10000,
    "tandem_limit_kg": 18000,
    "tridem_limit_kg": 24000,
    "free_flow_kmh": 110,
    "from_km": 1,
    "to_km": 6,
}


def _reports():
    for name, kind in REPORTS.items():
        asked = {"start": "2026-03-02T06:00:00", "end": "2026-03-03", "timezone": "Europe/Zurich", "format": "csv"}
        asked |= {"road": "main"} if kind.of_roads else {"site": "ash"}
        asked |= {
            option: value for option, value in REPORT_OPTIONS.items() if option in [each.name for each in kind.options]
        }
        asked |= {key: value for key, values in (("by", kind.periods), ("split", kind.splits)) for value in values[:1]}
        yield f"/api/v1/reports/{name}?{urlencode(asked, safe=':/')}"


REQUESTS = [
    f"/api/v1/tables/passages?site=ash&{SPAN}&after={START + 9}_12&limit=20&pseudonyms=true",
    f"/api/v1/tables/density?{SPAN}&limit=20",
    f"/api/v1/datex/measurements?{AT}&country=nl",
    f"/api/v1/datex/sites?{AT}",
    *(f"{path}?{AT}" for path in ("/api/v1/sites", "/api/v1/alerts", "/metrics")),
    *(f"/views/{view}?{AT}&choice=main&forecasts=true&page=1" for view in ("road", "attention", "alerts", "trucks")),
    *(f"/views/{view}?{DAYS}&choice=main" for view in ("road", "alerts", "trucks")),
    *(f"/views/{view}?{when}&choice=ash" for view in ("site", "platoons") for when in (AT, DAYS)),
    *_reports(),
]


async def _status(app, path, parameters):
    text = "&".join(f"{name}={quote(value)}" for name, value in parameters.items())
    scope = {"type": "http", "method": "GET", "path": path, "query_string": text.encode()}
    scope |= {"headers": [(b"host", b"localhost")], "asgi": {"spec_version": "2.4"}}
    to_app, from_app = asyncio.Queue(), asyncio.Queue()
    to_app.put_nowait({"type": "http.request"})
    await app(scope, to_app.get, from_app.put)
    return from_app.get_nowait()["status"]


def _parts(request):
    path, _, text = request.partition("?")
    return path, {name: value.encode() for name, value in re.findall(r"(\w+)=([^&]*)", text)}


def request_trial(folder):
    wayside("sim", "captures", folder, "--minutes", 8)
    wayside("replay", folder, "--region-config", folder / "region.toml", "--db", database := folder / "all.db")
    assert query(database, "SELECT 1 FROM passages WHERE site = 'ash'")
    app = create_app(database, Access.check("127.0.0.1:0", None), False, DashboardSettings())
    assert [request for request in REQUESTS if asyncio.run(_status(app, *_parts(request))) != 200] == []

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            path, parameters = _parts(luck.choice(REQUESTS))
            for name in luck.choices(list(parameters), k=luck.choice([1, 1, 2])):
                parameters[name] = luck.choice([mutated_text(luck, parameters[name]), luck.choice(WORDS + TEXT_WORDS)])
            parameters = {name: value for name, value in parameters.items() if luck.random() < 0.9}
            try:
                assert asyncio.run(_status(app, path, parameters)) < 500
            except Exception as error:
                error.add_note(f"{path} {parameters}")
                raise
        return INPUTS_A_TRIAL

    return trial


TARGETS = {"requests": request_trial}
