import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.sync.client import connect

from harness import KIB, request_bytes, wait_until
from harness.samples import payload
from harness.wait import TIMEOUT

UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket"}
HANDSHAKE = UPGRADE | {
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "c2l4dGVlbiBieXRlcyEhIQ==",
}


@pytest.fixture(scope="module")
def limited(module_servers, app):
    return module_servers.gateway(app, '[defaults]\nmax_body = "1KiB"')


def converse(gateway, messages):
    with connect(f"ws://{gateway.address}/echo", compression=None, proxy=None) as socket:
        assert socket.recv(TIMEOUT) == "hello"
        echoed = []
        for message in messages:
            socket.send(message)
            echoed.append(socket.recv(TIMEOUT))
        return echoed


def switch_and_echo(peer, request):
    # One write, so that the first bytes of the tunnel arrive along with the head.
    peer.send(b"HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhello")
    while True:
        peer.send(peer.read(1))


def test_tunnelled_bytes_count_against_no_limit(limited):
    messages = [payload(512 * KIB, seed) for seed in range(8)]
    assert converse(limited, messages) == messages


def test_hundreds_of_handshakes_all_give_working_tunnels(limited):
    conversations = [[payload(2 * KIB, seed)] for seed in range(300)]
    with ThreadPoolExecutor(8) as pool:
        echoed = list(pool.map(lambda messages: converse(limited, messages), conversations))
    assert echoed == conversations


def test_idle_tunnel_outlasts_every_timeout_and_closes_with_the_client(servers):
    upstream = servers.upstream(switch_and_echo)
    config = 'head_timeout = "2s"\n[defaults]\nbody_timeout = "2s"\nresponse_timeout = "2s"'
    with servers.gateway(upstream, config).connect() as client:
        assert client.request("GET", "/", HANDSHAKE).status == 101
        assert client.read(5) == b"hello"
        time.sleep(3)  # the silence is the input
        client.send(b"still here")
        assert client.read(10) == b"still here"
    [request] = upstream.requests
    wait_until(lambda: request.connection in upstream.closed, "the app's end to close")


def test_declined_handshake_opens_no_tunnel(servers, upstream):
    upstream.script = lambda peer, _: peer.respond(403)
    gateway = servers.gateway(upstream, '[defaults]\nmax_body = "1KiB"')
    with gateway.connect() as client:
        assert client.request("GET", "/", HANDSHAKE).status == 403
        client.send(request_bytes("POST", "/", {"Connection": "close"}, bytes(2 * KIB)))
        rest = client.read_to_close()
    assert rest == b"" or rest.startswith(b"HTTP/1.1 413")
    assert [request.method for request in upstream.requests] == ["GET"]


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_body_sent_with_a_handshake_is_counted(servers, upstream, method, framing):
    gateway = servers.gateway(upstream, '[defaults]\nmax_body = "1KiB"')
    response = gateway.request(method, "/", HANDSHAKE, bytes(2 * KIB), framing=framing)
    assert response.refusal == (413, "body_too_large")
    assert upstream.completed == []


def test_101_that_nobody_asked_for_is_a_502(gateway, upstream):
    upstream.script = lambda peer, _: peer.send_head(101, UPGRADE)
    assert gateway.request("GET", "/").refusal == (502, "upstream_unavailable")
