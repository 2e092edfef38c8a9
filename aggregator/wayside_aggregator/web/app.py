"""Put the dashboard, API and monitoring together, and serve them."""

import socket
import sqlite3
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from wayside import __version__
from wayside.config.keys import DashboardSettings
from wayside.errors import WaysideError
from wayside_aggregator.storage.archive.catalogue import ArchiveError
from wayside_aggregator.web import api, datex, monitoring, pages, reports, showing
from wayside_aggregator.web.access import Access

# Nothing loads from elsewhere but the tiles that were asked for, and no inline script runs, whatever text a device has
# sent. Charts bring inline styles.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; img-src 'self' data:"
_HEADERS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer"}
# The only request with a body is an acknowledgement.
MAX_BODY_BYTES = 4096


def create_app(database: Path, access: Access, live: bool, shown: DashboardSettings) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title="Wayside", version=__version__, docs_url=None, redoc_url=None)
    app.state.database, app.state.access, app.state.live = database, access, live
    app.state.shown, app.state.databases = shown, [database, *shown.other_regions]
    headers = _HEADERS | {"Content-Security-Policy": f"{_POLICY} {showing.tile_origin(shown)}".strip()}
    for router in (api.router, reports.router, datex.router, monitoring.router, pages.router):
        app.include_router(router)
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    app.add_middleware(GZipMiddleware, compresslevel=3)

    @app.middleware("http")
    async def guard(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
        if "transfer-encoding" in request.headers or int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return JSONResponse({"detail": f"Give a Content-Length of at most {MAX_BODY_BYTES}."}, 413)
        response = await respond(request)
        private = request.url.path.startswith(("/api", "/views"))
        response.headers.update(headers | {"Cache-Control": "no-store" if private else "no-cache"})
        return response

    @app.exception_handler(sqlite3.DatabaseError)
    @app.exception_handler(WaysideError)
    def unavailable(_: Request, error: Exception) -> Response:
        return JSONResponse(
            {"detail": f"The database is busy or cannot be used: {str(error).rpartition(': ')[2]}"}, 503
        )

    @app.exception_handler(ArchiveError)
    def archive_unavailable(_: Request, error: ArchiveError) -> Response:
        return JSONResponse({"detail": error.without_folder}, 503)

    return app


def serve(
    database: Path,
    access: Access,
    live: bool,
    shown: DashboardSettings,
    listener: socket.socket,
    note_progress: Callable[[], None] = lambda: None,
) -> None:
    """Until SIGINT or SIGTERM. `note_progress` is called every second in which it can take a request."""

    async def tick() -> None:
        note_progress()

    unowned = shown.other_regions if live else [database, *shown.other_regions]
    threading.Thread(target=showing.keep_summarised, args=(unowned,), daemon=True).start()
    options = uvicorn.Config(
        create_app(database, access, live, shown),
        log_level="warning",
        timeout_graceful_shutdown=2,
        ws="none",
        callback_notify=tick,
        timeout_notify=1,
    )
    uvicorn.Server(options).run([listener])
