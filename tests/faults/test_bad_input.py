"""Requests that are ambiguous or endless get a clear refusal, in bounded memory, and harm no other.

The simpler kinds are in `e2e/test_http.py` and `e2e/test_multipart.py`.
"""

import select

import pytest

from harness import FORM_HEADERS, KIB, MIB, chunked, field, file, request_bytes
from harness.multipart import BOUNDARY
from harness.samples import MODES, route_for_each_mode
from harness.soak import SOAK

LIMITS = 'max_body = "unlimited"\nmax_field = "1MiB"'
NO_COUNTS = f'{LIMITS}\nmax_files = "unlimited"\nmax_fields = "unlimited"'
# Far more than any built-in bound and the sockets' buffers together.
ENDLESS = 64 * MIB
MOST_GROWTH = 32 * MIB
OPENING = b"--%b\r\n" % BOUNDARY
INNER = request_bytes("GET", "/inner")
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"
FORM = b"Content-Type: %b\r\n" % FORM_HEADERS["Content-Type"].encode()

BAD_REQUEST = (400, "bad_request")
TOO_LARGE = (431, "headers_too_large")
MALFORMED = (400, "malformed_multipart")


def echo(peer, request):
    peer.respond(body=request.target.encode() + peer.receive(request))


class Target:
    """One route of a gateway, before an upstream that records what it is sent."""

    def __init__(self, gateway, upstream, mode):
        self.gateway, self.upstream = gateway, upstream
        self.start = f"POST /{mode}/bad HTTP/1.1\r\nHost: localhost\r\n".encode()

    def refusal(self, rest, repeated=b"", *, most_growth=MOST_GROWTH):
        """Sends `rest`, then `repeated` until the answer comes, between two good requests."""
        self.upstream.requests.clear()
        with self.gateway.connect() as neighbour, self.gateway.connect() as client:
            # This leaves a connection in the pool, for the bad request to take.
            assert neighbour.request("POST", "/good", body=b"1").body == b"/good1"
            self.gateway.reset_peak_memory()
            memory = self.gateway.peak_memory()
            client.send(self.start + rest)
            sent = 0
            while repeated and not select.select([client.sock], [], [], 0)[0]:
                assert sent < ENDLESS, "it is never refused"
                client.send(repeated)
                sent += len(repeated)
            response = client.response()
            assert response.status >= 400, "it was taken for a sound request"
            assert client.read_to_close() == b""
            assert neighbour.request("POST", "/good", body=b"2").body == b"/good2"
        assert [request.body for request in self.upstream.completed] == [b"1", b"2"]
        assert self.gateway.peak_memory() - memory < most_growth
        self.gateway.wait_for_empty_spool()
        assert response.json()["detail"]
        return response.refusal


@pytest.fixture(scope="module")
def upstream(module_servers):
    return module_servers.upstream(echo)


@pytest.fixture(scope="module")
def gateway(module_servers, upstream):
    return module_servers.gateway(upstream, route_for_each_mode(LIMITS))


@pytest.fixture(params=MODES)
def target(request, gateway, upstream):
    return Target(gateway, upstream, request.param)


LENGTHS = {
    "a list that differs": b"Content-Length: 2, 3\r\n",
    "zero, then more": b"Content-Length: 0\r\nContent-Length: 2\r\n",
    "a plus sign": b"Content-Length: +2\r\n",
    "hexadecimal": b"Content-Length: 0x2\r\n",
    "empty": b"Content-Length:\r\n",
    "over 64 bits": b"Content-Length: 18446744073709551618\r\n",
    "space before the colon": b"Content-Length : 2\r\n",
    "folded": b"Content-Length:\r\n 2\r\n",
    "chunked, then a length": b"Transfer-Encoding: chunked\r\nContent-Length: 0\r\n",
    "chunked twice": b"Transfer-Encoding: chunked\r\n" * 2,
    "chunked, then identity": b"Transfer-Encoding: chunked, identity\r\n",
    "gzip, then chunked": b"Transfer-Encoding: gzip, chunked\r\n",
    "nearly chunked": b"Transfer-Encoding: xchunked\r\n",
    "no coding, and a length": b"Transfer-Encoding:\r\nContent-Length: 5\r\n",
}


@pytest.mark.parametrize("target", ["stream"], indirect=True)
@pytest.mark.parametrize("name", LENGTHS)
def test_doubtful_length_is_refused_and_what_follows_is_no_request(target, name):
    assert target.refusal(LENGTHS[name] + b"\r\n0\r\n\r\n" + INNER) == BAD_REQUEST
    assert len(target.upstream.requests) == 2


@pytest.mark.parametrize("lengths", [["2", "2"], ["2, 2"]], ids=["two headers", "a list"])
def test_length_that_is_only_repeated_reaches_the_app_once(gateway, upstream, lengths):
    head = request_bytes("POST", "/good", [("Content-Length", length) for length in lengths])
    with gateway.connect() as client:
        client.send(head + b"hi")
        assert client.response().body == b"/goodhi"
    assert upstream.requests[-1].headers.all("content-length") == ["2"]


CHUNKS = {
    "longer than its size": b"2\r\nhello\r\n",
    "no line end after the data": b"2\r\nhi",
    "bare LF after the data": b"2\r\nhi\n",
    "bare LF after the size": b"2\nhi\r\n",
    "bare LF in an extension": b"2;a\nb\r\nhi\r\n",
    "no size": b"\r\n\r\n",
    "an extension and no size": b";a\r\n\r\n",
    "negative size": b"-2\r\nhi\r\n",
    "size with a prefix": b"0x2\r\nhi\r\n",
    "size over 64 bits": b"10000000000000002\r\nhi\r\n",
}


@pytest.mark.parametrize("name", CHUNKS)
def test_broken_chunk_after_good_ones_is_refused(target, name):
    # Enough that the app has begun to get it, or that it is on disk.
    good = chunked(bytes(300 * KIB), end=False)
    assert target.refusal(CHUNKED + good + CHUNKS[name] + b"0\r\n\r\n" + INNER) == BAD_REQUEST


FRAMING = {
    "one extension": (b"2;", b"x" * 64 * KIB),
    "an extension on each byte": (b"", b"1;%b\r\nx\r\n" % (b"x" * 4 * KIB) * 16),
    "zeros in a size": (b"", b"0" * 64 * KIB),
    "one trailer": (b"2\r\nhi\r\n0\r\nX-Pad: ", b"x" * 64 * KIB),
    "trailers": (b"2\r\nhi\r\n0\r\n", b"X-Pad: x\r\n" * 6000),
}


@pytest.mark.parametrize("name", FRAMING)
def test_endless_chunk_framing_is_refused(target, name):
    first, repeated = FRAMING[name]
    assert target.refusal(CHUNKED + first, repeated) == BAD_REQUEST


HEADS = {
    "one value": (b"X-Pad: ", b"x" * 64 * KIB),
    "one name": (b"", b"x" * 64 * KIB),
    "headers": (b"", b"X-Pad: x\r\n" * 6000),
}


@pytest.mark.parametrize("target", ["stream"], indirect=True)
@pytest.mark.parametrize("name", HEADS)
def test_endless_head_is_refused(target, name):
    assert target.refusal(*HEADS[name]) == TOO_LARGE


@pytest.mark.parametrize("target", ["stream"], indirect=True)
@pytest.mark.parametrize(("start", "byte"), [(b"GET /", b"x"), (b"", b"\n")], ids=["target", "LF"])
def test_endless_request_line_is_refused(target, start, byte):
    target.start = start
    assert target.refusal(b"", byte * 64 * KIB) == TOO_LARGE


def endless_form(target, first, repeated, **bounds):
    first, repeated = (chunked(it, end=False) for it in (first, repeated))
    return target.refusal(FORM + CHUNKED + first, repeated, **bounds)


@pytest.mark.parametrize("name", HEADS)
def test_endless_part_headers_are_refused(target, name):
    first, repeated = HEADS[name]
    assert endless_form(target, OPENING + first, repeated) == MALFORMED


EMPTY = {
    "too_many_fields": OPENING + field("a", b"") + b"\r\n",
    "too_many_files": OPENING + file("a", "a.txt", b"") + b"\r\n",
}


@pytest.mark.parametrize("code", EMPTY)
def test_endless_empty_parts_are_refused_by_their_count(target, code):
    assert endless_form(target, b"", EMPTY[code] * 1000) == (413, code)


@pytest.mark.slow
@pytest.mark.parametrize("part", EMPTY.values(), ids=["fields", "files"])
def test_endless_empty_parts_with_no_count_meet_the_manifests_bound(servers, upstream, part):
    target = Target(servers.gateway(upstream, route_for_each_mode(NO_COUNTS)), upstream, "spool")
    refusal = endless_form(target, b"", part * 1000, most_growth=16 * MIB + MOST_GROWTH)
    assert refusal == (413, "field_too_large")


# A debug build needs a quarter of a minute for a million, and other tests share the cores.
@pytest.mark.timeout(400)
def test_empty_parts_that_no_limit_forbids_stream_in_bounded_memory(servers):
    thousands = 1000 if SOAK else 250

    def count(peer, request):
        peer.respond(body=b"%d" % sum(map(len, peer.iter_body(request.headers))))

    gateway = servers.gateway(servers.upstream(count), route_for_each_mode(NO_COUNTS))
    memory = gateway.peak_memory()
    thousand, closing = EMPTY["too_many_fields"] * 1000, b"--%b--" % BOUNDARY
    size = thousands * len(thousand) + len(closing)
    with gateway.connect() as client:
        client.sock.settimeout(120)  # The sockets' buffers hold seconds of work.
        client.send(request_bytes("POST", "/stream/a", FORM_HEADERS | {"Content-Length": size}))
        for _ in range(thousands):
            client.send(thousand)
        client.send(closing)
        assert client.response().body == b"%d" % size
    assert gateway.peak_memory() - memory < MOST_GROWTH * thousands / 1000
