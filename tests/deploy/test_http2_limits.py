"""Every limit and timeout, in every mode, on HTTP/2. Sleeps are the slow client under test."""

import base64
import gzip
import time

import pytest

from harness import FORM_HEADERS, KIB, MIB, field, file, form
from harness.certificates import Https
from harness.samples import MODES, payload, route_for_each_mode

GZIP = {"Content-Encoding": "gzip"}
WRONG_DIGEST = {"Content-Digest": f"sha-256=:{base64.b64encode(bytes(32)).decode()}:"}
FILE, FIELD = file("file", "a.txt", b"four"), field("title", b"four")
# A refusal, the setting behind it, and a request that earns it.
LIMITS = [
    (413, "body_too_large", "max_body = 3", {}, b"four"),
    (411, "length_required", "require_length = true", {}, b"four"),
    (413, "file_too_large", "max_file = 3", FORM_HEADERS, form(FILE)),
    (413, "field_too_large", "max_field = 3", FORM_HEADERS, form(FIELD)),
    (413, "too_many_files", "max_files = 1", FORM_HEADERS, form(FILE, FILE)),
    (413, "too_many_fields", "max_fields = 1", FORM_HEADERS, form(FIELD, FIELD)),
    (413, "decoded_too_large", 'max_decoded = "1KiB"', GZIP, gzip.compress(bytes(MIB))),
    (400, "malformed_encoding", 'max_decoded = "1KiB"', GZIP, b"not gzip"),
    (400, "malformed_multipart", "max_files = 1", FORM_HEADERS, form(FILE)[:-10]),
    (400, "digest_mismatch", 'checksum = "sha256"', WRONG_DIGEST, b"four"),
    (415, "type_not_allowed", 'allow_types = ["image/*"]', FORM_HEADERS, form(FILE)),
    (415, "type_not_allowed", 'allow_extensions = [".png"]', FORM_HEADERS, form(FILE)),
    (415, "encoding_not_supported", 'allow_types = ["image/*"]', GZIP, gzip.compress(b"four")),
]

pytestmark = pytest.mark.parametrize("mode", MODES)


@pytest.fixture
def connect(servers, upstream):
    """Opens a connection to a gateway whose routes have these settings."""
    return lambda settings: servers.enter_context(
        Https(servers, upstream, route_for_each_mode(settings)).http2()
    )


@pytest.mark.parametrize("limit", LIMITS, ids=lambda limit: limit[1])
def test_limit_refuses_a_body_of_undeclared_length(connect, upstream, mode, limit):
    status, code, setting, headers, body = limit
    response = connect(setting).request("POST", f"/{mode}/a", headers, body, framing="undeclared")
    assert response.refusal == (status, code)
    assert upstream.completed == []


@pytest.mark.parametrize("framing", ["length", "undeclared"])
def test_exactly_max_body_passes_and_one_byte_more_does_not(connect, upstream, mode, framing):
    client, body = connect('max_body = "1MiB"'), payload(MIB)
    over = client.request("POST", f"/{mode}/a", body=body + b"!", framing=framing)
    assert over.refusal == (413, "body_too_large")
    assert client.request("POST", f"/{mode}/a", body=body, framing=framing).status == 200
    assert [it.body for it in upstream.completed if it.method == "POST"] == [body]


def test_declared_length_over_the_limit_is_refused_before_any_body(connect, upstream, mode):
    client = connect("max_body = 3")
    stream = client.start("POST", f"/{mode}/a", {"Content-Length": 4})
    assert client.response(stream).refusal == (413, "body_too_large")
    assert upstream.requests == []


def test_rate_counts_each_stream(connect, mode):
    client = connect('rate = "1/hour"')
    assert client.request("POST", f"/{mode}/a", body=b"hi").status == 200
    assert client.request("POST", f"/{mode}/a", body=b"hi").refusal == (429, "rate_limited")


@pytest.mark.parametrize("key", ["max_uploads", "max_uploads_per_client"])
def test_uploads_in_flight_count_each_stream(servers, upstream, mode, key):
    https = Https(servers, upstream, route_for_each_mode(f"{key} = 1"))
    with https.http2() as client:
        first = client.start("POST", f"/{mode}/a")
        https.gateway.wait_for_metric("spoolgate_uploads_in_flight", 1)
        second = client.request("POST", f"/{mode}/a", body=b"hi")
        assert second.refusal == (429, "too_many_uploads")
        client.send(first, b"hi", end=True)
        assert client.response(first).status == 200


def test_authorize_answers_before_any_body(connect, upstream, mode):
    upstream.script = lambda peer, _: peer.respond(401)
    client = connect('authorize = "/may"')
    assert client.response(client.start("POST", f"/{mode}/a")).status == 401
    assert [request.target for request in upstream.requests] == ["/may"]


def test_body_that_stalls_is_a_408(connect, upstream, mode):
    client = connect('body_timeout = "300ms"')
    stream = client.start("POST", f"/{mode}/a")
    client.send(stream, bytes(512 * KIB))
    assert client.response(stream).refusal == (408, "body_timeout")
    assert upstream.completed == []


@pytest.mark.parametrize("drip", [b"x", b""], ids=["bytes", "empty frames"])
def test_body_below_min_rate_is_a_408(connect, mode, drip):
    client = connect('body_timeout = "300ms"\nmin_rate = "1KiB"')
    stream = client.start("POST", f"/{mode}/a")
    for _ in range(60):
        client.send(stream, drip)
        client.round_trip()
        if client.streams[stream].ended:
            break
        time.sleep(0.05)
    else:
        pytest.fail("each frame put the deadline off")
    assert client.response(stream).refusal == (408, "body_timeout")


def test_slow_but_steady_upload_outlasts_every_timeout(servers, upstream, mode):
    routes = route_for_each_mode('body_timeout = "2s"\nresponse_timeout = "2s"')
    with Https(servers, upstream, f'head_timeout = "2s"\n{routes}').http2() as client:
        stream = client.start("POST", f"/{mode}/a")
        for _ in range(30):
            time.sleep(0.1)
            client.send(stream, bytes(KIB))
        client.send(stream, b"", end=True)
        assert client.response(stream).status == 200
    assert upstream.requests[-1].body == bytes(30 * KIB)


def test_app_that_does_not_answer_is_a_504(connect, upstream, mode):
    upstream.script = lambda peer, _: peer.read_to_close()
    response = connect('response_timeout = "300ms"').request("POST", f"/{mode}/a", body=b"hi")
    assert response.refusal == (504, "upstream_timeout")
