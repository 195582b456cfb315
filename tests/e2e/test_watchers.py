"""Real tracers keep the fast path, and a wrong order of middleware is named in the log."""

import sys

import pytest

from harness import FORM_HEADERS, MIB, field, file, form

CONFIG = '[defaults]\nmode = "spool"\nmax_body = "20MiB"'
SIZE = 16 * MIB
UPLOAD = form(field("token", b"t"), file("file", "a.bin", bytes(SIZE)))


@pytest.mark.skipif(sys.platform != "linux", reason="counts reads in /proc")
@pytest.mark.parametrize(
    ("tool", "name"),
    [
        ("sentry", "app"),
        ("opentelemetry", "app"),
        ("opentelemetry", "wrapped"),
        ("opentelemetry-asgi", "app"),
    ],
)
def test_tracer_costs_no_read_of_the_file(servers, tool, name):
    app = servers.app(f"apps.watched:{name}", middleware=name == "app", env={"TOOL": tool})
    gateway = servers.gateway(app, CONFIG)
    before = gateway.request("GET", "/counts").json()
    received = gateway.request("POST", "/upload", FORM_HEADERS, UPLOAD).json()
    after = gateway.request("GET", "/counts").json()
    assert (received["size"], received["spooled"]) == (SIZE, True)
    assert after["read"] - before["read"] < SIZE // 2
    assert after["spans"] > before["spans"]
    assert "spoolgate:" not in app.log


def test_tracers_hook_sees_the_clients_bytes(servers):
    app = servers.app("apps.watched", middleware=True, env={"TOOL": "opentelemetry-hook"})
    received = servers.gateway(app, CONFIG).request("POST", "/upload", FORM_HEADERS, UPLOAD).json()
    assert received == {"size": SIZE, "spooled": True, "hooked": len(UPLOAD)}


def test_form_read_outside_the_middleware_is_explained_in_the_log(servers):
    app = servers.app("apps.watched:misordered")
    response = servers.gateway(app, CONFIG).request("POST", "/upload", FORM_HEADERS, UPLOAD)
    assert response.status == 403
    assert "Add SpoolgateMiddleware last" in app.log
