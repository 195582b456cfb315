"""Deadlines. The sleeps here are the slow client or app under test."""

import select
import time

import pytest

from harness import KIB, MIB, request_bytes, wait_until
from harness.samples import MODES, route_for_each_mode


def never_answer(peer, request):
    peer.read_to_close()


def test_head_that_keeps_trickling_meets_the_deadline(servers, upstream):
    with servers.gateway(upstream, 'head_timeout = "2s"').connect() as client:
        client.send(b"GET / HTTP/1.1\r\nHost: localhost\r\nX-Slow: ")
        for _ in range(200):
            if select.select([client.sock], [], [], 0.05)[0]:
                break
            client.send(b"x")
        else:
            pytest.fail("each byte put the deadline off")
        assert client.response().refusal == (408, "body_timeout")


def test_connection_that_sends_nothing_is_closed_in_silence(servers, upstream):
    with servers.gateway(upstream, 'head_timeout = "500ms"').connect() as client:
        assert client.read_to_close() == b""


@pytest.mark.parametrize("mode", MODES)
def test_body_that_stalls_is_a_408(servers, upstream, mode):
    gateway = servers.gateway(upstream, route_for_each_mode('body_timeout = "300ms"'))
    with gateway.connect() as client:
        client.send(request_bytes("POST", f"/{mode}/a", body=bytes(MIB))[:-1])
        assert client.response().refusal == (408, "body_timeout")
        gateway.wait_for_empty_spool()
    assert upstream.completed == []


@pytest.mark.parametrize("mode", MODES)
def test_slow_but_steady_upload_outlasts_every_timeout(servers, upstream, mode):
    routes = route_for_each_mode('body_timeout = "2s"\nresponse_timeout = "2s"')
    with servers.gateway(upstream, f'head_timeout = "2s"\n{routes}').connect() as client:
        client.send(request_bytes("POST", f"/{mode}/a", {"Content-Length": 30 * KIB}))
        for _ in range(30):
            time.sleep(0.1)
            client.send(bytes(KIB))
        assert client.response().status == 200
    assert upstream.requests[-1].body == bytes(30 * KIB)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [0, MIB])
def test_app_that_does_not_answer_is_a_504(servers, mode, size):
    upstream = servers.upstream(never_answer)
    gateway = servers.gateway(upstream, route_for_each_mode('response_timeout = "300ms"'))
    response = gateway.request("POST", f"/{mode}/a", body=bytes(size))
    assert response.refusal == (504, "upstream_timeout")
    wait_until(lambda: upstream.requests, "the app to read the head")
    wait_until(lambda: upstream.requests[0].connection in upstream.closed, "the app to be let go")
    gateway.wait_for_empty_spool()


def test_app_that_stops_reading_the_body_is_a_504(servers):
    upstream = servers.upstream(lambda *_: wait_until(lambda: answered, "the refusal"))
    config = '[defaults]\nmax_body = "1GiB"\nbody_timeout = "2s"\nresponse_timeout = "2s"'
    answered = []
    answered.append(servers.gateway(upstream, config).request("POST", "/", body=bytes(64 * MIB)))
    assert answered[0].refusal == (504, "upstream_timeout")


def test_interim_responses_do_not_put_the_deadline_off(servers, upstream):
    def say_processing(peer, request):
        for _ in range(100):
            peer.send_head(102)
            time.sleep(0.05)
        peer.respond()

    upstream.script = say_processing
    gateway = servers.gateway(upstream, '[defaults]\nresponse_timeout = "500ms"')
    assert gateway.request("GET", "/").refusal == (504, "upstream_timeout")


@pytest.mark.parametrize("client_stays", [True, False])
def test_app_that_waits_inside_a_refusal_for_a_discarded_body_is_let_go(servers, client_stays):
    def refuse_and_then_read(peer, request):
        peer.send_head(400, {"Content-Length": 20 * MIB + 1})
        peer.send(bytes(20 * MIB))
        peer.receive(request)

    upstream = servers.upstream(refuse_and_then_read)
    patience = "3s" if client_stays else "1h"
    config = f'[defaults]\nmax_body = "1GiB"\nresponse_timeout = "{patience}"'
    with servers.gateway(upstream, config).connect() as client:
        client.send(request_bytes("POST", "/", body=bytes(50 * MIB)))
        assert client.response_head().status == 400
        client.read(20 * MIB)
        if not client_stays:
            client.close()
        wait_until(lambda: upstream.requests[0].connection in upstream.closed, "the app's release")
