"""HTTPS, as everyday clients use it."""

import json
import subprocess

import httpx
import pytest
from websockets.sync.client import connect

from harness import MIB, Client, request_bytes
from harness.certificates import Https
from harness.samples import MODES, payload, route_for_each_mode, summary
from harness.tools import require
from harness.wait import TIMEOUT
from harness.wire import Wire

CONTENT = payload(3 * MIB)


@pytest.fixture(scope="module")
def https(module_servers, app):
    return Https(module_servers, app, route_for_each_mode('max_body = "4MiB"'))


def curl(https, version, path, content, *options):
    """The HTTP version and status that curl saw, and the body."""
    command = [require("curl"), "-sS", f"--http{version}", "--cacert", https.ca, *options]
    command += ["-w", "\n%{http_version} %{http_code}", https.url + path]
    done = subprocess.run(command, input=content, capture_output=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr
    body, outcome = done.stdout.decode().rsplit("\n", 1)
    return outcome, json.loads(body)


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [(["http/1.1", "h2"], "h2"), (["http/1.1"], "http/1.1"), ([], None)],
)
def test_protocol_is_chosen_by_alpn(https, offered, chosen):
    with https.handshake(*offered) as sock:
        assert sock.selected_alpn_protocol() == chosen


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("version", ["1.1", "2"])
def test_curl_uploads_a_form(https, version, mode):
    answer = curl(https, version, f"/{mode}/file", CONTENT, "-F", "file=@-;filename=a.bin")
    assert answer == (f"{version} 200", summary(CONTENT))


@pytest.mark.parametrize("version", ["1.1", "2"])
@pytest.mark.parametrize("how", ["--data-binary @-", "-X POST -T -"], ids=["length", "piped"])
def test_curl_reads_a_refusal(https, version, how):
    outcome, problem = curl(https, version, "/spool/body", bytes(20 * MIB), *how.split())
    assert (outcome, problem["code"]) == (f"{version} 413", "body_too_large")


@pytest.mark.parametrize("version", ["HTTP/1.1", "HTTP/2"])
def test_httpx_reads_a_refusal_and_then_uploads(https, version):
    options = {"verify": https.context(), "http2": version == "HTTP/2", "timeout": TIMEOUT}
    with httpx.Client(base_url=https.url, **options) as client:
        refused = client.post("/spool/file", files={"file": bytes(20 * MIB)})
        taken = client.post("/spool/file", files={"file": CONTENT})
    assert (refused.http_version, refused.json()["code"]) == (version, "body_too_large")
    assert (taken.http_version, taken.json()) == (version, summary(CONTENT))


def test_websocket_works_over_tls(https):
    with connect(f"wss://{https.address}/echo", ssl=https.context(), proxy=None) as socket:
        assert socket.recv(TIMEOUT) == "hello"
        for message in (b"a", payload(MIB // 2)):
            socket.send(message)
            assert socket.recv(TIMEOUT) == message


def test_app_is_told_which_listener_was_used(servers, upstream):
    https = Https(servers, upstream)
    for client in (https.http1(), https.http2(), https.gateway.connect()):
        with client:
            client.request("GET", "/")
    schemes = [request.headers["x-forwarded-proto"] for request in upstream.requests]
    assert schemes == ["https", "https", "http"]
    assert {request.headers["x-forwarded-for"] for request in upstream.requests} == {"127.0.0.1"}


def test_plain_http_on_the_tls_port_is_not_served(https):
    with Client(https.address) as client:
        client.send(request_bytes("GET", "/progress/a"))
        assert b"unseen" not in client.read_to_close()
    with https.http1() as client:
        assert client.request("GET", "/progress/a").json() == "unseen"


@pytest.mark.parametrize("stage", ["preface", "head"])
def test_http2_client_that_goes_silent_before_a_request_meets_head_timeout(
    servers, upstream, stage
):
    https = Https(servers, upstream, 'head_timeout = "2s"')
    if stage == "preface":
        sock = https.handshake("h2")
    else:
        sock = https.http2().sock
        # A HEADERS frame on stream 1 with `:method: GET`, and no END_HEADERS flag.
        sock.sendall(bytes.fromhex("000001 01 00 00000001 82"))
    with Wire(sock) as client:
        sock.settimeout(5)
        client.read_to_close()
    assert upstream.requests == []
