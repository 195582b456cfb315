"""Requests wait for an app that takes no connections."""

import sys

import pytest

from harness import (
    FORM_HEADERS,
    KIB,
    MIB,
    Client,
    file,
    form,
    request_bytes,
    run_cli,
    wait_until,
)
from harness.command import Run, reload
from harness.samples import payload, route_for_each_mode, summary

WAITING = "spoolgate_waiting_requests"
NO_APP = (502, "upstream_unavailable")
ALL_WAIT = '[defaults]\nwait_for_app = "1h"'
# Listens once the file `go` is there, and answers every request with 200.
LATE_APP = """
import http.server, os, sys, time
while not os.path.exists("go"):
    time.sleep(0.01)
http.server.SimpleHTTPRequestHandler.log_message = lambda *_: None
http.server.test(http.server.SimpleHTTPRequestHandler, port=int(sys.argv[1]), bind="127.0.0.1")
"""


def begin(servers, gateway, *request, **options):
    client = servers.enter_context(gateway.connect())
    client.send(request_bytes(*request, **options))
    return client


@pytest.mark.parametrize("mode", ["buffer", "spool"])
@pytest.mark.parametrize("size", [KIB, MIB])
def test_body_that_has_arrived_outlasts_a_restart_of_the_app(servers, mode, size):
    app = servers.app("apps.closing", middleware=True)
    gateway = servers.gateway(app, f'[defaults]\nmode = "{mode}"\nmax_body = "2MiB"')
    content = payload(size)
    request = request_bytes("POST", "/form", FORM_HEADERS, form(file("file", "a", content)))
    with gateway.connect() as client:
        client.send(request[:-1])
        app.terminate()
        client.send(request[-1:])
        gateway.wait_for_metric(WAITING, 1)
        app.start()
        is_uncopied = (mode, size) == ("spool", MIB)
        assert client.response().json() == summary(content) | {"uncopied": is_uncopied}
    assert app.request("GET", "/runs").json() == 1
    assert gateway.metric(WAITING) == 0


def test_other_requests_do_not_wait_by_default(servers):
    gateway = servers.gateway(servers.address(), route_for_each_mode(""))
    assert gateway.request("POST", "/stream/a", body=b"hi").refusal == NO_APP
    assert gateway.request("GET", "/spool/a").refusal == NO_APP


@pytest.mark.parametrize("unix", [False, True], ids=["tcp", "unix"])
def test_with_the_key_all_requests_wait(servers, unix):
    address = servers.address(unix=unix)
    gateway = servers.gateway(address, ALL_WAIT)
    bodies, clients = [None, b"small", payload(MIB), None], []
    for number, body in enumerate(bodies):
        client = servers.enter_context(gateway.connect())
        request = request_bytes("POST" if body else "GET", f"/{number}", (), body, framing="length")
        client.send(request[: 100 * KIB])
        clients.append((client, request[100 * KIB :]))
        gateway.wait_for_metric(WAITING, number + 1)
    upstream = servers.upstream(address=address)
    for client, rest in clients:
        client.send(rest)
        assert client.response().status == 200
    received = {request.target: request.body for request in upstream.requests}
    assert received == {f"/{number}": body or b"" for number, body in enumerate(bodies)}


def test_wait_ends_in_a_502_whose_cause_is_a_plain_sentence(servers):
    address = servers.address()
    gateway = servers.gateway(address, '[defaults]\nwait_for_app = "200ms"')
    assert gateway.request("GET", "/").refusal == NO_APP
    cause = gateway.wait_for_access(status=502)["cause"]
    assert cause == f"{address}: nothing is listening there; waited 200ms"
    wait_until(lambda: f"the app at {address} is down: nothing is" in gateway.log, "the warning")
    assert "ConnectError" not in gateway.log


@pytest.mark.parametrize("mode", ["stream", "spool"])
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_request_stops_waiting_when_its_client_leaves(servers, mode, framing):
    gateway = servers.gateway(servers.address(), f'{ALL_WAIT}\nmode = "{mode}"')
    body = bytes(MIB if mode == "spool" else KIB)
    client = begin(servers, gateway, "POST", "/", (), body, framing=framing)
    gateway.wait_for_metric(WAITING, 1)
    client.close()
    gateway.wait_for_access(status=499)
    assert gateway.metric(WAITING) == 0
    gateway.wait_for_empty_spool()


def test_requests_wait_and_readyz_fails_until_the_child_listens(servers):
    address, admin = servers.address(), servers.address()
    command = [sys.executable, "-c", LATE_APP, address.split(":")[1]]
    gateway = Run(servers, "--upstream", address, "--admin", admin, "--", *command)

    def ask_admin(path):
        with Client(admin) as client:
            return client.request("GET", path)

    client = begin(servers, gateway, "GET", "/")
    wait_until(lambda: b'waiting_requests{route="default"} 1' in ask_admin("/metrics").body)
    assert (ask_admin("/readyz").status, ask_admin("/healthz").status) == (503, 200)
    (gateway.directory / "go").touch()
    assert client.response().status == 200
    wait_until(lambda: ask_admin("/readyz").status == 200, "the gateway to be ready")
    assert "WARN" not in gateway.log


def test_waiting_request_gets_its_502_when_the_child_exits(servers):
    script = "until [ -e go ]; do sleep 0.05; done; exit 3"
    gateway = Run(servers, "--upstream", servers.address(), "--", "sh", "-c", script)
    client = begin(servers, gateway, "GET", "/")
    # Connections are accepted in order, so by this answer the first request has arrived.
    assert gateway.request("GET", "/a/../b").status == 400
    (gateway.directory / "go").touch()
    assert client.response().refusal == NO_APP
    assert gateway.wait() == 3


def test_reload_that_puts_the_upstream_right_makes_the_gateway_ready(servers, upstream):
    config, admin = servers.directory() / "spoolgate.toml", servers.address()
    config.write_text(f'upstream = "{servers.address()}"')
    gateway = Run(servers, "-c", config, "--admin", admin, "--", "sleep", "60")
    config.write_text(f'upstream = "{upstream.address}"')
    with Client(admin) as client:
        assert client.request("GET", "/readyz").status == 503
        assert reload(gateway)
        wait_until(lambda: client.request("GET", "/readyz").status == 200, "/readyz")


@pytest.mark.parametrize(
    ("route", "wait", "check"),
    [
        ("", "off", "/up"),
        ('mode = "buffer"', "30s", "/up"),
        ('mode = "buffer"\nwait_for_app = false\nhealth_check = "off"', "off", "off"),
        ('wait_for_app = "2min"\nupstream = "127.0.0.1:2"', "2m", "off"),
    ],
)
def test_explain_shows_the_wait_and_the_health_check(servers, route, wait, check):
    config = f'upstream = "127.0.0.1:1"\nhealth_check = "/up"\n[[route]]\npath = "/"\n{route}'
    (servers.root / "spoolgate.toml").write_text(config)
    lines = run_cli("explain", "POST", "/", cwd=servers.root).stdout.splitlines()
    shown = dict(line.split()[:2] for line in lines if len(line.split()) > 1)
    assert (shown["wait_for_app"], shown["health_check"]) == (wait, check)
