import re

import pytest
from playwright.sync_api import expect

from harness.browser import chromium
from harness.process import ROOT
from harness.wait import TIMEOUT

from .driver import blank_origin

expect.set_options(timeout=TIMEOUT * 1000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """A fresh page. An uncaught error in its scripts fails the test."""
    errors = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert errors == []


@pytest.fixture(scope="module")
def demo_config(demo_app):
    """config/demo.toml, less the addresses and the spool that the harness chooses."""
    text = (ROOT / "config/demo.toml").read_text()
    text = re.sub(r'(?m)^((listen|upstream|admin) = .*|dir = "../spool")$', "", text)
    # So that a page is shown its 502 at once.
    text = text.replace("[defaults]\n", "[defaults]\nwait_for_app = false\n")
    return text.replace('"../media"', f'"{demo_app.directory}/media"')


@pytest.fixture(scope="module")
def demo_app(module_servers):
    return module_servers.app("examples.app")


@pytest.fixture
def demo(servers, demo_app, demo_config):
    """The gateway with the routes of `make demo`."""
    return servers.gateway(demo_app, demo_config)


@pytest.fixture
def demo_page(page, demo):
    page.goto(demo.url)
    expect(page.locator("#files")).to_be_enabled()
    return page


@pytest.fixture
def listed(servers):
    return blank_origin(servers)


@pytest.fixture
def gateway(servers, demo_app, demo_config, listed):
    """The demo's gateway, with one more origin that may call it."""
    return servers.gateway(demo_app, f'cors_origins = ["{listed}"]\n{demo_config}')
