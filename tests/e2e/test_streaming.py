"""Bodies flow in both directions at once, unbuffered and with back-pressure."""

import hashlib
import queue
import select
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MIB, chunked, request_bytes, wait_until
from harness.samples import payload
from harness.wait import TIMEOUT

UNLIMITED = '[defaults]\nmax_body = "unlimited"'
# Far more than the kernel's socket buffers on both hops can hold.
FLOOD = 256 * MIB


def echo(peer, request):
    peer.send_head(headers={"Transfer-Encoding": "chunked"})
    for piece in peer.iter_body(request.headers):
        peer.send(chunked(piece, end=False))
    peer.send(chunked(b""))


def send_until_blocked(sock):
    """How many bytes of a flood the other end takes before it stops reading."""
    sent = 0
    while sent < FLOOD and select.select([], [sock], [], 0.5)[1]:
        sent += sock.send(bytes(65536))
    return sent


def test_large_body_is_echoed_while_it_is_still_being_sent(servers):
    gateway = servers.gateway(servers.upstream(echo), UNLIMITED)
    body = payload(64 * MIB)
    with gateway.connect() as client, ThreadPoolExecutor(1) as pool:
        sending = pool.submit(client.send, request_bytes("POST", "/", body=body))
        echoed = client.response().body
        sending.result()
    assert hashlib.sha256(echoed).digest() == hashlib.sha256(body).digest()


def test_client_and_app_can_take_turns_within_one_request(servers):
    with servers.gateway(servers.upstream(echo)).connect() as client:
        client.send(request_bytes("POST", "/", {"Transfer-Encoding": "chunked"}))
        client.send(chunked(b"a", end=False))
        assert client.response_head().status == 200
        assert client.read_chunk() == b"a"
        client.send(chunked(b"b"))
        assert [client.read_chunk(), client.read_chunk()] == [b"b", b""]


def test_limit_still_holds_after_the_response_has_begun(servers):
    gateway = servers.gateway(servers.upstream(echo), "[defaults]\nmax_body = 4")
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Transfer-Encoding": "chunked"}))
        client.send(chunked(b"a", end=False))
        head = client.response_head()
        client.send(chunked(b"too much"))
        with pytest.raises((EOFError, ConnectionResetError)):
            client.read_body(head.headers)


def test_app_that_does_not_read_slows_the_client(servers):
    done = queue.Queue()
    gateway = servers.gateway(servers.upstream(lambda *_: done.get(timeout=TIMEOUT)), UNLIMITED)
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Content-Length": FLOOD}))
        sent = send_until_blocked(client.sock)
    done.put(None)
    assert sent < FLOOD / 2


def test_client_that_does_not_read_slows_the_app(gateway, upstream):
    sent = queue.Queue()

    def flood(peer, request):
        peer.send_head(headers={"Content-Length": FLOOD})
        sent.put(send_until_blocked(peer.sock))

    upstream.script = flood
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/"))
        assert sent.get(timeout=TIMEOUT) < FLOOD / 2


@pytest.mark.parametrize("content_type", ["text/event-stream", "application/x-ndjson"])
def test_each_event_arrives_before_the_next_is_written(gateway, upstream, content_type):
    headers = {"Content-Type": content_type, "Transfer-Encoding": "chunked"}
    upstream.script = lambda peer, _: peer.send_head(headers=headers)
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/"))
        assert client.response_head().headers["content-type"] == content_type
        app = upstream.peers[upstream.requests[0].connection]
        for event in (b"1\n\n", b"2\n\n", b"3\n\n"):
            app.send(chunked(event, end=False))
            assert client.read_chunk() == event


def test_event_stream_survives_a_silence_longer_than_every_timeout(servers, app, tag):
    config = 'head_timeout = "2s"\n[defaults]\nbody_timeout = "2s"\nresponse_timeout = "2s"'
    with servers.gateway(app, config).connect() as client:
        client.send(request_bytes("GET", f"/events?tag={tag}"))
        assert client.response_head().status == 200
        assert client.read_chunk() == b"data: first\n\n"
        time.sleep(3)  # the silence is the input
        app.request("POST", f"/release/{tag}")
        assert client.read_chunk() == b"data: second\n\n"


@pytest.mark.parametrize("spare", [b"", b"\r\n", b"GET /next"])
def test_app_learns_when_the_client_of_a_silent_stream_leaves(gateway, upstream, spare):
    upstream.script = lambda peer, _: peer.send_head(headers={"Transfer-Encoding": "chunked"})
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/") + spare)
        client.response_head()
    [request] = upstream.requests
    wait_until(lambda: request.connection in upstream.closed, "the app's connection to close")
