"""A page with a plain form and no script, served from a public folder."""

import pytest
from playwright.sync_api import expect

from harness import MIB

NAME = "<img src=x onerror=alert(1)>&amp;.png"
FORM = """<!doctype html>
<link rel=stylesheet href=style.css>
<form method=post action=/upload enctype=multipart/form-data>
<input type=file name=file><button>Send</button>
</form>"""
CONFIG = """
[defaults]
max_body = "32MiB"
max_file = "1MiB"

[[files]]
prefix = "/static/"
dir = "static"
public = true
"""


@pytest.fixture
def form_page(servers, page):
    gateway = servers.gateway(servers.upstream(), CONFIG)
    static = gateway.directory / "static"
    static.mkdir()
    (static / "form.html").write_text(FORM)
    (static / "style.css").write_text("button { color: rgb(1, 2, 3) }")
    page.goto(f"{gateway.url}/static/form.html")
    expect(page.locator("button")).to_have_css("color", "rgb(1, 2, 3)")
    page.set_input_files("input", {"name": NAME, "mimeType": "image/png", "buffer": bytes(8 * MIB)})
    return page


def test_refused_form_shows_a_page_with_the_name_as_text(form_page):
    with form_page.expect_navigation() as navigation:
        form_page.click("button")
    assert navigation.value.status == 413
    expect(form_page.locator("h1")).to_have_text("File too large")
    expect(form_page.locator("bdi")).to_have_text(NAME)
    expect(form_page.locator("body")).to_contain_text("larger than the limit of 1 MiB")
    assert form_page.locator("img").count() == 0


def test_the_same_form_by_fetch_gets_json(form_page):
    send = "fetch('/upload', {method: 'POST', body: new FormData(document.forms[0])})"
    problem = form_page.evaluate(f"{send}.then(response => response.json())")
    assert (problem["code"], problem["filename"]) == ("file_too_large", NAME)
