"""WSGI servers that close each connection, and ask for a body before they call the app."""

import pytest

from harness import wait_until
from harness.samples import summary

from .site import FLASK_RUN, GUNICORN, ROUTES, UPLOAD, post, post_and_log, start


@pytest.mark.parametrize(
    "command",
    [f"{GUNICORN} flask_site:app", f"{GUNICORN} flask_site:as_before_early_hints", FLASK_RUN],
    ids=["gunicorn", "old gunicorn", "flask run"],
)
def test_slow_view_runs_once_and_its_body_is_never_sent(servers, command):
    app = start(servers, command)
    gateway = servers.gateway(app, ROUTES)
    response, line = post_and_log(gateway, "/disk/slow")
    assert response.json()["how"][0]["same_inode"]
    assert not response.json()["body_came"]
    assert line["handoff"] == "reference"
    assert app.journal("runs").count("POST") == 1


def test_error_page_of_the_server_still_counts_as_a_reference(servers):
    app = start(servers, f"{GUNICORN} wsgi_site:app")
    response, line = post_and_log(servers.gateway(app, ROUTES), "/disk/fail")
    assert (response.status, line["handoff"]) == (500, "reference")
    assert app.journal("runs").count("POST") == 1


def test_server_that_cannot_confirm_an_offer_gets_the_plain_upload(servers):
    app = start(servers, "wsgi_site {host} {port}")
    gateway = servers.gateway(app, ROUTES)
    response, line = post_and_log(gateway, "/disk/raw")
    assert summary(UPLOAD).items() <= response.json()["seen"].items()
    assert line["handoff"] == "replay"
    assert "OPTIONS" not in app.journal("runs")
    wait_until(lambda: "closes each connection" in gateway.log, "the warning")


def test_offer_that_does_not_verify_is_served_as_the_plain_upload(servers):
    app = start(servers, f"{GUNICORN} wsgi_site:app", SPOOLGATE_SECRET="k" * 32)
    headers = {"Spoolgate-Offer": "e30=", "Spoolgate-Offer-Signature": "v1=00"}
    seen = post(app, "/raw", b"real", headers).json()["seen"]
    assert seen == summary(b"real") | {"type": None, "strays": []}
