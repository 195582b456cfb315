"""The pool of connections to the app, and an app that fails."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MIB, request_bytes, wait_until
from harness.samples import MODES, route_for_each_mode, summary
from harness.upstream import answer_ok
from harness.wait import TIMEOUT


def connections(upstream):
    return [request.connection for request in upstream.requests]


@pytest.mark.parametrize("unix", [False, True], ids=["tcp", "unix"])
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_connections_to_the_app_are_reused(servers, unix, framing):
    upstream = servers.upstream(unix=unix)
    with servers.gateway(upstream).connect() as client:
        for body in [b"a", b"", b"bc"] * 4:
            assert client.request("POST", "/", body=body, framing=framing).body == b"ok"
    assert [request.body for request in upstream.requests] == [b"a", b"", b"bc"] * 4
    # A stall on a busy machine may outlast the pool's idle time once or twice.
    assert len(set(connections(upstream))) <= 3


def test_idle_connection_to_the_app_is_closed_by_the_gateway(gateway, upstream):
    gateway.request("GET", "/")
    wait_until(lambda: connections(upstream)[0] in upstream.closed, "the pool to let go")


def test_posts_spaced_at_the_keep_alive_timeout_of_the_app_get_no_502(servers):
    app = servers.app("apps.uploads", args=["--timeout-keep-alive", "1"])
    with servers.gateway(app).connect() as client:
        for pause in (0, 0.99, 0.997, 1.0, 1.003):
            time.sleep(pause)  # the spacing is the input
            assert client.request("POST", "/any/body", body=b"hi").json() == summary(b"hi")


def test_connection_that_the_app_will_close_is_not_reused(gateway, upstream):
    upstream.script = lambda peer, _: peer.respond(headers={"Connection": "close"})
    with gateway.connect() as client:
        assert [client.request("GET", "/").status for _ in range(2)] == [200, 200]
    assert len(set(connections(upstream))) == 2


def test_connection_is_dropped_after_an_early_response(gateway, upstream):
    upstream.script = lambda peer, _: peer.respond(401)
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Content-Length": MIB}) + b"a start")
        assert client.response().status == 401
    upstream.script = answer_ok
    assert gateway.request("GET", "/").status == 200
    assert len(set(connections(upstream))) == 2


@pytest.mark.parametrize("mode", MODES)
def test_app_that_is_down_is_a_502_until_it_is_back(servers, mode):
    address = servers.address()
    gateway = servers.gateway(address, route_for_each_mode("wait_for_app = false"))
    response = gateway.request("POST", f"/{mode}/a", body=bytes(MIB))
    assert response.refusal == (502, "upstream_unavailable")
    assert address.encode() not in response.body

    servers.upstream(address=address)
    assert gateway.request("POST", f"/{mode}/a", body=b"hi").status == 200


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 200 OK\r\nConte", b"not HTTP\r\n\r\n"])
def test_broken_response_head_is_a_502(gateway, upstream, answer):
    def misbehave(peer, request):
        peer.send(answer)
        peer.close()

    upstream.script = misbehave
    assert gateway.request("GET", "/").refusal == (502, "upstream_unavailable")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("body", [b"", b"pay", bytes(MIB)], ids=["empty", "small", "large"])
@pytest.mark.parametrize("end", ["close", "reset"])
def test_post_is_never_run_twice(servers, upstream, mode, body, end):
    def die_after_reading_a_post(peer, request):
        peer.receive(request)
        if request.method == "POST":
            getattr(peer, end)()
        else:
            peer.respond()

    upstream.script = die_after_reading_a_post
    with servers.gateway(upstream, route_for_each_mode("")).connect() as client:
        client.request("GET", "/")  # a reused connection is where a retry tempts
        response = client.request("POST", f"/{mode}/a", body=body)
    assert response.refusal == (502, "upstream_unavailable")
    assert [request.method for request in upstream.requests].count("POST") == 1


def test_get_is_retried_when_a_pooled_connection_turns_out_dead(gateway, upstream):
    def serve_one_request_a_connection(peer, request):
        if connections(upstream).count(request.connection) > 1:
            peer.close()
        else:
            peer.respond()

    upstream.script = serve_one_request_a_connection
    with gateway.connect() as client:
        assert [client.request("GET", "/").status for _ in range(3)] == [200] * 3


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("method", "size"), [("GET", None), ("POST", 10), ("POST", MIB)])
def test_request_gets_through_when_every_pooled_connection_is_dead(
    servers, upstream, mode, method, size
):
    pooled = 12
    all_are_here = threading.Barrier(pooled, timeout=TIMEOUT)

    def like_a_uvicorn_that_stops(peer, request):
        if connections(upstream).count(request.connection) > 1:
            return peer.reset()
        if request.target == "/fill":
            all_are_here.wait()
        if "expect" in request.headers:
            peer.send_head(100)
        peer.receive(request)
        peer.respond(headers={"Server": "uvicorn", "Spoolgate-Server": upstream.address})

    upstream.script = like_a_uvicorn_that_stops
    gateway = servers.gateway(upstream, route_for_each_mode(""))
    with ThreadPoolExecutor(pooled) as clients:
        list(clients.map(lambda _: gateway.request("GET", "/fill"), range(pooled)))
    body = size and bytes(size)
    assert gateway.request(method, f"/{mode}/a", body=body).status == 200
    assert (upstream.completed[-1].method, upstream.completed[-1].body) == (method, body or b"")


def test_connection_is_not_reused_after_a_5xx(gateway, upstream):
    upstream.script = lambda peer, _: peer.respond(500)
    assert [gateway.request("GET", "/").status for _ in range(2)] == [500, 500]
    assert len(set(connections(upstream))) == 2


def test_long_refusal_reaches_a_client_that_sends_everything_first(servers, upstream):
    upstream.script = lambda peer, _: peer.respond(401, body=bytes(20 * MIB))
    gateway = servers.gateway(upstream, '[defaults]\nmax_body = "100MiB"')
    response = gateway.request("POST", "/", body=bytes(50 * MIB))
    assert (response.status, len(response.body)) == (401, 20 * MIB)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [10, 100_000, MIB])
def test_endpoint_that_kills_uvicorn_without_reading_its_body_is_not_run_again(servers, mode, size):
    address, runs = servers.address(), servers.directory() / "runs"
    app = servers.app("apps.failing", middleware=True, env={"RUNS": str(runs)})
    config = f'[defaults]\nmode = "{mode}"\n[[route]]\npath = "/first"\nmode = "spool"'
    gateway = servers.gateway([app.address, address], config, spool=app.spool)
    assert gateway.request("POST", "/first", body=bytes(MIB)).status == 404
    gateway.wait_for_metric("spoolgate_upstream_up", 0, upstream=address)
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/die", body=bytes(size)))
        wait_until(runs.exists, "the endpoint to run")
        second = servers.upstream(address=address)
        assert client.response().refusal == (502, "upstream_unavailable")
    assert second.requests == []


def test_body_that_is_held_back_reaches_an_app_that_sees_no_expect(servers):
    app = servers.app("apps.failing", middleware=True)
    gateway = servers.gateway(app, '[[route]]\npath = "/first"\nmode = "spool"')
    assert gateway.request("POST", "/first", body=bytes(MIB)).status == 404
    for framing in ("length", "chunked"):
        seen = gateway.request("POST", "/headers", body=bytes(MIB), framing=framing).json()
        assert (seen["size"], [name for name in seen["names"] if "expect" in name]) == (MIB, [])


def test_reset_by_a_relay_that_passes_on_uvicorns_headers_is_no_proof(servers, upstream):
    def relay(peer, request):
        peer.receive(request)
        if request.method == "POST":
            peer.reset()
        else:
            peer.respond(headers={"Server": "uvicorn", "Spoolgate-Server": "127.0.0.1:1"})

    upstream.script = relay
    with servers.gateway(upstream).connect() as client:
        assert "spoolgate-server" not in client.request("GET", "/").headers
        assert client.request("POST", "/", body=b"pay").refusal == (502, "upstream_unavailable")
    assert [request.method for request in upstream.requests] == ["GET", "POST"]
