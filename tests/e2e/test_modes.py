"""What the app is sent in each mode, seen on the wire."""

import hashlib
import hmac
import json
import sys

import pytest

from harness import FORM_HEADERS, KIB, MIB, chunked, field, file, form, request_bytes, wait_until
from harness.samples import MODES, payload, route_for_each_mode, summary


@pytest.fixture
def gateway(servers, upstream):
    return servers.gateway(upstream, route_for_each_mode('max_body = "16MiB"'))


def test_stream_passes_bytes_on_before_the_body_ends(gateway, upstream):
    seen = []

    def watch(peer, request):
        seen.extend(peer.iter_body(request.headers))
        peer.respond()

    upstream.script = watch
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/stream/a", {"Transfer-Encoding": "chunked"}))
        client.send(chunked(b"early", end=False))
        wait_until(lambda: b"".join(seen) == b"early", "the first piece to reach the app")
        client.send(chunked(b" late"))
        assert client.response().status == 200
    assert b"".join(seen) == b"early late"


@pytest.mark.parametrize("size", [10, 8 * MIB], ids=["in memory", "on disk"])
def test_buffer_sends_a_chunked_body_with_a_content_length(gateway, upstream, size):
    body = payload(size)
    assert gateway.request("POST", "/buffer/a", body=body, framing="chunked").status == 200
    [request] = upstream.requests
    assert request.headers["content-length"] == str(size)
    assert "transfer-encoding" not in request.headers
    assert summary(request.body) == summary(body)
    gateway.wait_for_empty_spool()


@pytest.mark.parametrize("mode", ["buffer", "spool"])
def test_app_is_not_contacted_for_a_body_that_never_ends(gateway, upstream, mode):
    with gateway.connect() as client:
        client.send(request_bytes("POST", f"/{mode}/a", body=bytes(MIB))[:-1])
    gateway.wait_for_access(route=mode, status=499)
    assert upstream.requests == []


def test_spool_passes_a_request_without_a_body_as_it_is(gateway, upstream):
    assert gateway.request("GET", "/spool/a").status == 200
    assert [(request.method, request.body) for request in upstream.requests] == [("GET", b"")]


def test_spool_sends_a_body_under_the_threshold_as_it_is(gateway, upstream):
    body = form(field("a", b"1"), file("file", "a.txt", b"small"))
    assert gateway.request("POST", "/spool/a", FORM_HEADERS, body).status == 200
    assert [(request.method, request.body) for request in upstream.requests] == [("POST", body)]
    gateway.wait_for_metric("spoolgate_handoffs_total", 1, kind="inline")


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_spool_replays_the_exact_body_when_the_probe_gets_no_answer(gateway, upstream, framing):
    def answer_in_one_write(peer, request):
        # The gateway drops the probe's connection if the body of the answer is 20 ms late.
        peer.receive(request)
        peer.send(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")

    upstream.script = answer_in_one_write
    parts = form(field("a", b"\xff\xfe"), file("file", "a.bin", payload(MIB)), field("z", b""))
    body = b"preamble\r\n" + parts + b"epilogue"
    response = gateway.request("POST", "/spool/a?b=c", FORM_HEADERS, body, framing=framing)
    assert response.status == 200

    probe, upload = upstream.requests
    assert (probe.method, probe.target) == ("OPTIONS", "/spool/a?b=c")
    assert "spoolgate-probe" in probe.headers
    assert upload.connection == probe.connection
    assert upload.headers["content-type"] == FORM_HEADERS["Content-Type"]
    assert summary(upload.body) == summary(body)
    gateway.wait_for_metric("spoolgate_handoffs_total", 1, kind="replay")


def test_app_that_echoes_the_probe_is_not_sent_a_manifest(gateway, upstream):
    def reflect(peer, request):
        peer.receive(request)
        nonce = request.headers.get("spoolgate-probe", "")
        peer.respond(headers={"Spoolgate-Probe": nonce}, body=nonce.encode())

    upstream.script = reflect
    body = payload(300 * KIB)
    gateway.request("POST", "/spool/a", body=body)
    assert summary(upstream.requests[-1].body) == summary(body)


def test_manifest_handoff_sends_a_signed_manifest_with_no_probe(servers, upstream):
    config = '[defaults]\nmode = "spool"\nhandoff = "manifest"'
    gateway = servers.gateway(upstream, config, env={"SPOOLGATE_SECRET": "k" * 32})
    gateway.request("PUT", "/a?b=c", {"Content-Type": "text/plain", "X-Mine": "kept"}, b"tiny")

    [request] = upstream.requests
    signature = hmac.new(b"k" * 32, request.body, hashlib.sha256).hexdigest()
    assert (request.method, request.target, request.headers["x-mine"]) == ("PUT", "/a?b=c", "kept")
    assert request.headers["content-type"] == "application/vnd.spoolgate.v1+json"
    assert request.headers["spoolgate-signature"] == f"v1={signature}"
    described = {"method": "PUT", "target": "/a?b=c", "content_type": "text/plain", "size": 4}
    assert described.items() <= json.loads(request.body).items()


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")
@pytest.mark.parametrize("mode", MODES)
def test_memory_does_not_grow_with_the_body(servers, upstream, mode):
    def count(peer, request):
        peer.respond(body=b"%d" % sum(map(len, peer.iter_body(request.headers))))

    upstream.script = count
    config = f'threads = 2\n[defaults]\nmode = "{mode}"\nmax_body = "1GiB"'
    gateway = servers.gateway(upstream, config)
    before = gateway.peak_memory()
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Content-Length": 256 * MIB}))
        for _ in range(256):
            client.send(bytes(MIB))
        assert int(client.response().body) == 256 * MIB
    assert gateway.peak_memory() - before < 64 * MIB
