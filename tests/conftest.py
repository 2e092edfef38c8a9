import fcntl
import os
import re
import shutil
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

import wayside.cli  # noqa: F401  (limits NumPy to one thread, as the command does)
from support.rig import Rig, require
from support.rig import wayside as run

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The morning's database takes about a minute to make, so every test that needs it is slow."""
    for item in items:
        if "_morning" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(params=["embedded", "mosquitto"])
def any_broker(request, rig):
    return rig.broker(request.param)


@pytest.fixture(scope="session")
def _morning(tmp_path_factory):
    """Made once, whichever of the parallel workers needs it first."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "morning"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            run(
                "sim",
                "captures",
                folder,
                "--minutes",
                36,
                "--fault",
                "unplug:dale:600-9999",
                "--fault",
                "unplug:gorse:180-9999:radar",
            )
            run("replay", folder, "--region-config", folder / "region.toml", "--db", folder / "all.db")
            (folder / "done").touch()
    return folder / "all.db"


@pytest.fixture
def morning(_morning, tmp_path):
    """A database of the demo's rush hour, with every analysis's results. The test may change it."""
    return shutil.copy(_morning, tmp_path / "morning.db")


@pytest.fixture
def page():
    """It fails the test at any error in the console, or any request that would leave this machine."""
    from playwright.sync_api import sync_playwright

    path, troubles = require("chromium"), []
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=path)) as browser:
        page = browser.new_page(timezone_id="UTC")
        page.on(
            "console",
            lambda message: message.type == "error" and "401" not in message.text and troubles.append(message.text),
        )
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.route(
            re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: troubles.append(route.request.url) or route.abort()
        )
        yield page
    assert troubles == []
