"""Real Chromium against a real server. Any console error or outside request fails the test."""

import os
from contextlib import ExitStack

import pytest
from playwright.sync_api import Error, expect

from tests.browser.chromium import chromium
from tests.system.servers import Api

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with ExitStack() as stack:
        try:
            started = stack.enter_context(chromium())
        except Error as error:
            reason = f"no Chromium; install it or run `playwright install chromium`: {error}"
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
        yield started


@pytest.fixture(scope="module")
def api():
    with Api(tick_seconds=0.1) as server:
        yield server


@pytest.fixture
def complaints():
    """What the browser objected to. A test that provokes a refusal takes it off this list."""
    return []


@pytest.fixture
def page(browser, api, complaints):
    context = browser.new_context(base_url=api.url, viewport={"width": 1366, "height": 768})
    context.set_default_timeout(PATIENCE_MS)

    def watch(request):
        if not request.url.startswith((api.url + "/", "file:", "data:")):
            complaints.append(f"outside request: {request.url}")

    def note(message):
        if message.type in ("error", "warning"):
            complaints.append(message.text)

    context.on("request", watch)
    context.on("console", note)
    context.on("weberror", lambda failure: complaints.append(str(failure.error)))
    yield context.new_page()
    context.close()
    assert complaints == []
