import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

# These tests need the packages that `make test-frameworks` installs into a venv of their own.
if Path(sys.prefix).name != ".venv-frameworks":
    collect_ignore_glob = ["test_*.py"]


def pytest_itemcollected(item):
    if "browser" in item.fixturenames:
        item.add_marker("browser")


@pytest.fixture(scope="module")
def browser():
    from harness.browser import chromium

    with chromium() as started:
        yield started


@pytest.fixture
def page(browser, gateway):
    """The app's page. The test fails if the page goes round the gateway to reach the app."""
    with browser.new_context() as context:
        page = context.new_page()
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.on("websocket", lambda socket: urls.append(socket.url))
        page.set_default_timeout(60_000)
        page.goto(gateway.url)
        yield page
    local = {url.netloc for url in map(urlsplit, urls) if url.hostname == "127.0.0.1"}
    assert local == {gateway.address}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Show the end of the app's log when a test fails."""
    try:
        return (yield)
    finally:
        if app := item.funcargs.get("app"):
            item.add_report_section("call", "app log", app.log[-4000:])
