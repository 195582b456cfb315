"""What is particular to HTTP/2: its headers, frames, streams and windows."""

import socket
import sys

import pytest
from h2.errors import ErrorCodes

from harness import FORM_HEADERS, KIB, MIB, chunked, file, form, wait_until
from harness.certificates import Https
from harness.samples import MODES, payload, route_for_each_mode, summary

ROUTES = '[[route]]\npath = "/"\nhost = "tiny.test"\nmax_body = 1\n' + route_for_each_mode("")


@pytest.fixture
def https(servers, upstream):
    """Not shared, since the app may read the head of an aborted request after its test is over."""
    return Https(servers, upstream, ROUTES)


@pytest.fixture
def client(https):
    with https.http2() as client:
        yield client


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("framing", ["length", "undeclared"])
def test_oversize_upload_gets_a_whole_413_and_its_neighbour_goes_on(client, mode, framing):
    neighbour = client.start("POST", f"/{mode}/a")
    client.send(neighbour, b"a start")
    # More than the connection's window, which the discarded bytes must give back.
    refused = client.request("POST", f"/{mode}/b", body=bytes(12 * MIB), framing=framing)
    assert refused.refusal == (413, "body_too_large")
    client.send(neighbour, bytes(512 * KIB), end=True)
    assert client.response(neighbour).body == b"ok"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("body", [b"", b"some"])
def test_body_that_ends_in_an_empty_frame_leaves_the_next_request_sound(
    client, upstream, mode, body
):
    stream = client.start("POST", f"/{mode}/a")
    client.send(stream, body)
    client.send(stream, b"", end=True)
    assert client.response(stream).body == b"ok"
    assert client.request("POST", f"/{mode}/a", body=b"next").body == b"ok"
    assert [request.body for request in upstream.requests] == [body, b"next"]


def test_body_may_end_in_trailers(client, upstream):
    stream = client.start("POST", "/")
    client.send(stream, b"some")
    client.connection.send_headers(stream, [("x-checksum", "1")], end_stream=True)
    client.flush()
    assert client.response(stream).status == 200
    assert upstream.requests[0].body == b"some"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("how", ["CANCEL", "NO_ERROR", "disconnect"])
def test_abandoned_upload_never_completes(https, client, upstream, mode, how):
    path = f"/{mode}/{how}"
    stream = client.start("POST", path)
    client.send(stream, bytes(512 * KIB))
    https.gateway.wait_for_metric("spoolgate_uploads_in_flight", 1, route=mode)
    if how == "disconnect":
        client.sock.close()
    else:
        client.reset(stream, ErrorCodes[how])
    assert https.gateway.wait_for_access(path=path)["status"] == 499
    https.gateway.wait_for_empty_spool()
    assert upstream.completed == []


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [9, 11])
def test_body_that_differs_from_its_declared_length_never_completes(client, upstream, mode, size):
    stream = client.start("POST", f"/{mode}/a", {"Content-Length": 10})
    client.send(stream, bytes(size), end=True)
    with pytest.raises(EOFError, match="reset"):
        client.response(stream)
    assert upstream.completed == []


def test_split_cookies_are_joined(client, upstream):
    client.request("GET", "/", [("cookie", "a=1"), ("cookie", "b=2"), ("cookie", "c=3")])
    assert upstream.requests[0].headers.all("cookie") == ["a=1; b=2; c=3"]


def test_authority_becomes_the_host_and_picks_the_route(client, upstream):
    client.request("POST", "/?q=%2F", body=b"hi", authority="app.test:8443")
    [request] = upstream.requests
    assert (request.target, request.headers.all("host")) == ("/?q=%2F", ["app.test:8443"])
    assert client.request("POST", "/", body=b"hi", authority="tiny.test").json()["limit"] == 1


def test_host_that_contradicts_the_authority_does_not_reach_the_app(client, upstream):
    response = client.request("POST", "/", {"Host": "app.test"}, b"hi", authority="tiny.test")
    assert response.status == 400
    assert upstream.requests == []


def test_dot_segment_is_a_400(client):
    assert client.request("GET", "/a/../b").refusal == (400, "bad_request")


def test_oversize_head_is_a_431_and_the_connection_goes_on(client):
    assert client.request("GET", "/", {f"x-{n}": "a" * KIB for n in range(70)}).status == 431
    assert client.request("GET", "/").status == 200


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("GET", 204), ("GET", 304)])
def test_response_without_a_body_ends_its_stream(client, upstream, method, status):
    upstream.script = lambda peer, _: peer.send_head(status, {"Connection": "keep-alive"})
    response = client.request(method, "/")
    assert (response.status, response.body) == (status, b"")


def test_response_arrives_piece_by_piece_and_a_cut_one_is_reset(client, upstream):
    def send_one_piece(peer, request):
        peer.send_head(200, {"Transfer-Encoding": "chunked"})
        peer.send(chunked(b"first", end=False))

    upstream.script = send_one_piece
    stream = client.start("GET", "/", end=True)
    client.receive_until(lambda: client.streams[stream].body == b"first")
    upstream.peers[upstream.requests[0].connection].sock.shutdown(socket.SHUT_RDWR)
    with pytest.raises(EOFError, match="reset"):
        client.response(stream)


def test_large_response_arrives_whole(client, upstream):
    upstream.script = lambda peer, _: peer.respond(body=payload(3 * MIB))
    assert client.request("GET", "/").body == payload(3 * MIB)


def test_early_answer_of_the_app_arrives(client, upstream):
    upstream.script = lambda peer, _: peer.respond(401, body=b"sign in first")
    assert client.request("POST", "/", body=bytes(MIB)).body == b"sign in first"


def test_app_learns_that_the_client_stopped_waiting(client, upstream):
    upstream.script = lambda peer, _: peer.read_to_close()
    stream = client.start("GET", "/", end=True)
    [request] = wait_until(lambda: upstream.requests, "the request")
    client.reset(stream, ErrorCodes.CANCEL)
    wait_until(lambda: request.connection in upstream.closed, "the app to be let go")


def test_windows_are_sized_for_uploads(client):
    client.round_trip()
    assert client.connection.remote_settings.initial_window_size == MIB
    assert client.connection.outbound_flow_control_window == 100 * MIB
    assert client.connection.remote_settings.max_concurrent_streams == 100


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("mode", MODES)
def test_memory_does_not_grow_with_the_body(servers, app, mode):
    https = Https(servers, app, route_for_each_mode('max_body = "1GiB"'))
    with https.http2() as client:
        client.request("POST", f"/{mode}/body", body=bytes(8 * MIB))
        before = https.gateway.peak_memory()
        response = client.request("POST", f"/{mode}/body", body=bytes(128 * MIB))
    assert response.json()["size"] == 128 * MIB
    assert https.gateway.peak_memory() - before < 48 * MIB


def test_interleaved_uploads_each_arrive_by_reference(servers, app):
    https = Https(servers, app, route_for_each_mode(""))
    contents = [payload(512 * KIB, seed) for seed in range(20)]
    with https.http2() as client:
        streams = [client.start("POST", "/spool/file", FORM_HEADERS) for _ in contents]
        bodies = [form(file("file", "a", content)) for content in contents]
        for half in (slice(0, 300 * KIB), slice(300 * KIB, None)):
            for stream, body in zip(streams, bodies, strict=True):
                client.send(stream, body[half], end=half.stop is None)
        assert [client.response(it).json() for it in streams] == list(map(summary, contents))
    assert https.gateway.metric("spoolgate_handoffs_total", kind="reference") == len(contents)


def test_stalled_streams_leave_room_for_another_upload(servers):
    def stall_or_answer(peer, request):
        if request.target == "/stalls":
            wait_until(lambda: answers, "the other upload")
        else:
            peer.respond(body=b"%d" % len(peer.receive(request)))

    answers = []
    config = '[defaults]\nmax_body = "1GiB"\n[[route]]\npath = "/a"\nauthorize = "/stalls"'
    with Https(servers, servers.upstream(stall_or_answer), config).http2() as client:
        # The gateway reads nothing of these, so each fills its whole window.
        for _ in range(30):
            client.send(client.start("POST", "/a"), bytes(MIB))
        answers.append(client.request("POST", "/b", body=bytes(8 * MIB)).body)
    assert answers == [b"%d" % (8 * MIB)]
