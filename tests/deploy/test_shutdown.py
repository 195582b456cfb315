"""SIGTERM. The grace is an hour unless a test sets it, so any exit shows that none was waited."""

import json
import signal
import socket
import subprocess
import time

import pytest
from h2.settings import SettingCodes
from websockets.sync.client import connect

from harness import FORM_HEADERS, KIB, MIB, file, form, request_bytes, wait_until
from harness.certificates import Https
from harness.command import Run, begin_shutdown
from harness.samples import MODES, payload, route_for_each_mode, summary
from harness.tools import require
from harness.wait import TIMEOUT
from harness.wire import Wire

ROUTES = route_for_each_mode('max_body = "4MiB"')
CONFIG = f'shutdown_timeout = "1h"\n{ROUTES}'
CONTENT = payload(2 * MIB)
BODY = form(file("file", "a.bin", CONTENT))


def half_upload(gateway, mode="spool"):
    """A connection with an upload under way, and the rest of its bytes."""
    request = request_bytes("POST", f"/{mode}/file", FORM_HEADERS, BODY)
    client = gateway.connect()
    client.send(request[:MIB])
    gateway.wait_for_metric("spoolgate_uploads_in_flight", 1)
    return client, request[MIB:]


@pytest.mark.parametrize("mode", MODES)
def test_running_upload_is_finished_while_readyz_fails(servers, app, mode):
    gateway = servers.gateway(app, CONFIG)
    client, rest = half_upload(gateway, mode)
    with client:
        begin_shutdown(gateway)
        assert gateway.admin_get("/readyz").status == 503
        assert gateway.admin_get("/healthz").status == 200
        client.send(rest)
        response = client.response()
        assert (response.json(), response.headers["connection"]) == (summary(CONTENT), "close")
        assert gateway.wait() == 0
    assert gateway.spooled() == []
    assert gateway.access_log(status=200)


@pytest.mark.parametrize("is_released", [True, False])
def test_files_that_the_app_still_uses_are_awaited_for_a_while(servers, is_released):
    app = servers.app("apps.uploads", middleware=True)
    gateway = servers.gateway(app, CONFIG)
    assert gateway.request("POST", "/spool/linger?tag=a", FORM_HEADERS, BODY).status == 200
    begin_shutdown(gateway)
    if is_released:
        app.request("POST", "/release/a")
    assert gateway.wait() == 0
    assert len(gateway.spooled()) == (0 if is_released else 1)


def test_running_http2_upload_is_finished(servers, app):
    https = Https(servers, app, CONFIG)
    # curl, since the h2 library sends nothing more once it has read a GOAWAY.
    command = [require("curl"), "-sS", "--http2", "--cacert", https.ca, "-X", "POST", "-T", "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, f"{https.url}/spool/body"], **pipes) as curl:
        curl.stdin.write(CONTENT[:MIB])
        https.gateway.wait_for_metric("spoolgate_uploads_in_flight", 1)
        begin_shutdown(https.gateway)
        answer, _ = curl.communicate(CONTENT[MIB:], TIMEOUT)
    assert json.loads(answer) == summary(CONTENT)
    assert https.gateway.wait() == 0


def test_queued_http2_responses_reach_a_slow_client(servers):
    # Each fits in its stream's send buffer, and together they overflow the socket's.
    count, size = 48, 256 * KIB
    https = Https(servers, servers.upstream(lambda peer, _: peer.respond(body=bytes(size))), CONFIG)
    with https.http2() as client:
        # As in a browser on a slow link: the windows are wide, and it is TCP that pushes back.
        client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
        client.connection.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: size})
        client.connection.increment_flow_control_window(count * size)
        client.round_trip()
        head = [(":method", "GET"), (":scheme", "https"), (":authority", "a"), (":path", "/")]
        for stream in range(1, 2 * count, 2):
            client.connection.send_headers(stream, head, end_stream=True)
        client.flush()
        https.gateway.wait_for_metric("spoolgate_requests_total", count, status=200)
        begin_shutdown(https.gateway)
        time.sleep(1)  # the pause is the input

        # Raw frames, since the h2 library takes no DATA after a GOAWAY.
        wire, received = Wire(client.sock), 0
        while received < count * size:
            frame = wire.read(9)
            content = wire.read(int.from_bytes(frame[:3], "big"))
            received += len(content) if frame[3] == 0 else 0
    assert https.gateway.wait() == 0


def test_refusal_reaches_a_client_that_is_still_sending(servers, upstream):
    gateway = servers.gateway(upstream, CONFIG)
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Content-Length": 20 * MIB}))
        gateway.wait_for_access(status=413)
        begin_shutdown(gateway)
        for _ in range(20):
            time.sleep(0.05)  # the pace is the input
            client.send(bytes(MIB))
        assert client.response().refusal == (413, "body_too_large")
    assert gateway.wait() == 0


def test_idle_connections_and_websockets_do_not_hold_it_up(servers, app):
    https = Https(servers, app, f'head_timeout = "1h"\n{CONFIG}')
    gateway = https.gateway
    with (
        gateway.connect() as silent,
        gateway.connect() as used,
        https.http2() as http2,
        connect(f"ws://{gateway.address}/echo", proxy=None) as websocket,
    ):
        assert used.request("GET", "/progress/a").status == 200
        assert http2.request("GET", "/progress/a").status == 200
        assert websocket.recv(TIMEOUT) == "hello"
        assert gateway.terminate() == 0
        assert silent.read_to_close() == used.read_to_close() == b""


def test_upload_that_outlasts_shutdown_timeout_is_cut_off_and_removed(servers, upstream):
    gateway = servers.gateway(upstream, f'shutdown_timeout = "200ms"\n{ROUTES}')
    client, _ = half_upload(gateway)
    with client:
        wait_until(gateway.spooled, "the upload to reach the disk")
        assert gateway.terminate() == 0
        assert client.read_to_close() == b""
    assert (gateway.spooled(), upstream.requests) == ([], [])
    assert "shutdown_timeout is over" in gateway.log


def test_second_ctrl_c_stops_at_once(servers, upstream):
    gateway = servers.gateway(upstream, CONFIG)
    client, _ = half_upload(gateway)
    with client:
        begin_shutdown(gateway, signal.SIGINT)
        gateway.signal(signal.SIGINT)
        assert gateway.wait() == 0


def test_successor_can_listen_while_the_old_gateway_finishes(servers, app):
    old = servers.gateway(app, CONFIG)
    client, rest = half_upload(old)
    with client:
        begin_shutdown(old)
        Run(servers, "--listen", old.address, "--upstream", app.address)
        assert old.request("GET", "/progress/a").status == 200
        client.send(rest)
        assert client.response().json() == summary(CONTENT)
    assert old.wait() == 0


def test_listeners_stay_open_for_drain_delay_while_readyz_fails(servers, upstream):
    gateway = servers.gateway(upstream, 'drain_delay = "1h"')
    gateway.signal(signal.SIGTERM)
    wait_until(lambda: gateway.admin_get("/readyz").status == 503, "/readyz to fail")
    wait_until(lambda: "serving on" in gateway.log, "the drain to begin")
    response = gateway.request("POST", "/", body=b"hi")
    assert (response.status, response.headers["connection"]) == (200, "close")
    gateway.signal(signal.SIGINT)
    assert gateway.wait() == 0


def test_gateway_exits_once_drain_delay_is_over(servers, upstream):
    gateway = servers.gateway(upstream, 'drain_delay = "300ms"')
    assert gateway.terminate() == 0
