"""103 Early Hints. test_handoff.py has the 103 with which the middleware takes an offer."""

import threading

import pytest

from harness import request_bytes
from harness.wait import TIMEOUT

LINK = {"Link": "</a.css>; rel=preload"}
CONFIG = """
[[route]]
path = "/asked"
authorize = "/may"

[[route]]
path = "/tus"
resumable = true
"""


@pytest.fixture
def gateway(servers, upstream):
    def hint_and_answer(peer, request):
        peer.send_head(102)
        peer.send_head(103, {"Link": f"<{request.target}>"})
        peer.receive(request)
        peer.respond(body=b"ok")

    upstream.script = hint_and_answer
    return servers.gateway(upstream, CONFIG)


def test_hints_arrive_while_the_app_is_still_working(gateway, upstream):
    has_hints = threading.Event()

    def work(peer, _):
        peer.send_head(103, LINK | {"Keep-Alive": "timeout=5", "Content-Length": 3})
        peer.send_head(103, {"Link": "</b.js>"})
        peer.respond(200 if has_hints.wait(TIMEOUT) else 500, body=b"ok")

    upstream.script = work
    with gateway.connect() as client:
        first, second = client.request("GET", "/"), client.response()
        assert (first.status, first.headers.pairs) == (103, [("link", LINK["Link"])])
        assert (second.status, second.headers["link"]) == (103, "</b.js>")
        has_hints.set()
        last = client.response()
        assert (last.status, last.body, "link" in last.headers) == (200, b"ok", False)
        assert client.request("GET", "/").status == 103


def test_http_1_0_gets_no_hints(gateway):
    assert gateway.request("GET", "/", version="1.0").status == 200


def test_hints_for_the_question_of_authorize_stay_behind(gateway):
    with gateway.connect() as client:
        assert client.request("GET", "/asked").headers["link"] == "</asked>"
        assert client.response().status == 200


def test_hints_for_a_tus_delivery_stay_behind(gateway):
    headers = {"Tus-Resumable": "1.0.0", "Upload-Length": 0}
    assert gateway.request("POST", "/tus", headers).status == 201


def test_client_that_waits_for_a_100_gets_that_too(gateway):
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Expect": "100-continue", "Content-Length": 2}))
        assert {client.response().status, client.response().status} == {100, 103}
        client.send(b"hi")
        assert client.response().body == b"ok"


def test_hints_of_one_request_are_bounded(gateway, upstream):
    def flood(peer, _):
        for _ in range(10):
            peer.send_head(103, {"Link": "x" * 10_000})
        peer.respond()

    upstream.script = flood
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/"))
        assert [client.response().status for _ in range(4)] == [103, 103, 103, 200]
