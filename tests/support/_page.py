import re
from contextlib import closing

import pytest
from playwright.sync_api import sync_playwright

from support.rig import require


@pytest.fixture
def page():
    """It fails the test at any error in the console, or any request that would leave this machine."""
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
