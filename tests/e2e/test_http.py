"""HTTP/1.x framing, on both sides of the gateway."""

import select
import socket

import pytest

from harness import KIB, MIB, chunked, request_bytes
from harness.samples import payload, summary


def echo_target(peer, request):
    peer.respond(body=request.target.encode() + peer.receive(request))


def answer_chunked(peer, request):
    peer.send_head(headers={"Transfer-Encoding": "chunked"})
    peer.send(chunked(b"in pieces", size=2))


def test_request_and_response_pass_unchanged(gateway, upstream):
    def answer(peer, request):
        peer.receive(request)
        peer.respond(418, [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")], b"\x00tea")

    upstream.script = answer
    response = gateway.request("PATCH", "/a%20b?c=%2F&c", [("X-A", "1"), ("X-A", "2")], b"\xffhi")
    [request] = upstream.requests
    assert (request.method, request.target, request.body) == ("PATCH", "/a%20b?c=%2F&c", b"\xffhi")
    assert request.headers.all("x-a") == ["1", "2"]
    assert (response.status, response.body) == (418, b"\x00tea")
    assert response.headers.all("set-cookie") == ["a=1", "b=2"]


def test_unix_sockets_work_on_both_sides(servers):
    app = servers.app("apps.uploads", unix=True)
    gateway = servers.gateway(app, unix=True)
    body = payload(MIB)
    assert gateway.request("POST", "/any/body", body=body).json() == summary(body)
    assert gateway.request("POST", "/any/body", body=body + b"x").status == 413


def test_restart_after_kill_9_takes_over_the_unix_socket(servers, upstream):
    gateway = servers.gateway(upstream, unix=True)
    gateway.restart()
    assert gateway.request("GET", "/").status == 200


@pytest.mark.parametrize(
    ("method", "status", "headers"),
    [
        ("HEAD", 200, {"Content-Length": "1234"}),
        ("HEAD", 200, {"Transfer-Encoding": "chunked"}),
        ("GET", 204, {}),
        ("GET", 304, {"ETag": '"a"'}),
        ("GET", 304, {"Content-Length": "1234"}),
    ],
)
def test_response_without_a_body_keeps_the_connection_in_step(
    gateway, upstream, method, status, headers
):
    with gateway.connect() as client:
        upstream.script = lambda peer, _: peer.send_head(status, headers)
        response = client.request(method, "/")
        assert response.status == status
        assert response.headers.get("content-length") == headers.get("Content-Length")
        upstream.script = echo_target
        assert client.request("GET", "/next").body == b"/next"


def test_refusal_of_a_head_request_has_no_body(gateway):
    with gateway.connect() as client:
        assert client.request("HEAD", "/a/../b", {"Connection": "close"}).status == 400
        client.sock.shutdown(socket.SHUT_WR)
        assert client.read_to_close() == b""


def test_http_1_0_client_is_never_sent_chunks(gateway, upstream):
    upstream.script = answer_chunked
    response = gateway.request("GET", "/", version="1.0")
    assert "transfer-encoding" not in response.headers
    assert response.body == b"in pieces"


def test_http_1_0_request_without_a_host_reaches_the_app(servers, app):
    with servers.gateway(app).connect() as client:
        client.send(b"POST /any/body HTTP/1.0\r\nContent-Length: 2\r\n\r\nhi")
        assert client.response().json() == summary(b"hi")
        assert client.read_to_close() == b""


def test_connection_close_is_honoured(gateway):
    with gateway.connect() as client:
        assert client.request("GET", "/", {"Connection": "close"}).status == 200
        assert client.read_to_close() == b""


def test_response_that_ends_by_closing_arrives_whole(gateway, upstream):
    def answer(peer, request):
        peer.send(b"HTTP/1.0 200 OK\r\n\r\nuntil the end")
        peer.close()

    upstream.script = answer
    assert gateway.request("GET", "/").body == b"until the end"


@pytest.mark.parametrize(
    "rest", [b"Content-Length: 10\r\n\r\nhalf", b"Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"]
)
def test_response_that_is_cut_short_does_not_look_whole(gateway, upstream, rest):
    def answer(peer, request):
        peer.send(b"HTTP/1.1 200 OK\r\n" + rest)
        peer.close()

    upstream.script = answer
    with pytest.raises((EOFError, ConnectionResetError)):
        gateway.request("GET", "/")


def test_refused_body_is_never_read_as_a_request(servers, upstream):
    gateway = servers.gateway(upstream, "[defaults]\nmax_body = 10")
    with gateway.connect() as client:
        assert client.request("POST", "/", body=request_bytes("GET", "/inner")).status == 413
        client.sock.shutdown(socket.SHUT_WR)
        assert client.read_to_close() == b""
    assert upstream.requests == []


def test_chunk_extensions_and_trailers_are_not_body(gateway, upstream):
    head = request_bytes("POST", "/", {"Transfer-Encoding": "chunked"})
    with gateway.connect() as client:
        client.send(head + b"2;note=x\r\nhi\r\n0\r\nX-Sum: 1\r\n\r\n")
        assert client.response().status == 200
    assert upstream.requests[0].body == b"hi"


POST = b"POST / HTTP/1.1\r\nHost: localhost\r\n"
MALFORMED = {
    "not HTTP": b"hello there\r\n\r\n",
    "length and chunked": POST
    + b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
    "two lengths": POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nhi",
    "negative length": POST + b"Content-Length: -1\r\n\r\n",
    "length in words": POST + b"Content-Length: two\r\n\r\nhi",
    "unknown coding": POST + b"Transfer-Encoding: gzip\r\n\r\nhi",
    "bad chunk size": POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\nhi\r\n0\r\n\r\n",
    "two hosts": POST + b"Host: other.test\r\n\r\n",
}


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed_request_is_a_400(gateway, upstream, name):
    with gateway.connect() as client:
        client.send(MALFORMED[name])
        assert client.response().refusal == (400, "bad_request")
    assert upstream.completed == []


def test_connect_is_refused(gateway, upstream):
    response = gateway.request("CONNECT", upstream.address, {"Host": upstream.address})
    assert response.refusal == (400, "bad_request")
    assert upstream.requests == []


def test_request_head_is_capped_at_64_kibibytes(gateway, upstream):
    assert gateway.request("GET", "/", {"Cookie": "x" * 63 * KIB}).status == 200
    for size in (65 * KIB, 2 * MIB):
        response = gateway.request("GET", "/", {"Cookie": "x" * size})
        assert response.refusal == (431, "headers_too_large")
    assert len(upstream.requests) == 1


def test_target_with_no_leading_slash_is_refused(gateway, upstream):
    assert gateway.request("GET", "foo").refusal == (400, "bad_request")
    assert upstream.requests == []


def test_http_1_0_response_that_ends_by_closing_says_so(gateway, upstream):
    def chunks(peer, _):
        peer.send_head(headers={"Transfer-Encoding": "chunked"})
        peer.send(b"2\r\nok\r\n0\r\n\r\n")

    upstream.script = chunks
    response = gateway.request("GET", "/", {"Connection": "keep-alive"}, version="1.0")
    assert (response.headers["connection"], response.body) == ("close", b"ok")


@pytest.mark.parametrize("target", ['/q?filter={"a":1}', "/<a>/`b`?c=<d>&e=`f`"])
def test_target_with_unescaped_characters_reaches_the_app_as_sent(gateway, upstream, target):
    assert gateway.request("GET", target).status == 200
    assert upstream.requests[0].target == target


def test_line_end_after_a_body_brings_no_408(servers, upstream):
    with servers.gateway(upstream, 'head_timeout = "2s"').connect() as client:
        client.send(request_bytes("POST", "/", body=b"hi") + b"\r\n")
        assert client.response().status == 200
        assert not select.select([client.sock], [], [], 3)[0]
        assert client.request("GET", "/").status == 200
