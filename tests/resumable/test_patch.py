"""The core protocol, and the checksum and termination extensions."""

import pytest

from harness import KIB, MIB, wait_until
from harness.certificates import Https
from harness.samples import payload

from .tus import BYTES, TUS, UPLOADS, Route, Upload, checksum, config

CONTENT = payload(300 * KIB)


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_pieces_add_up_to_the_file(route, framing):
    upload = route.create(len(CONTENT))
    for start, end in [(0, 1), (1, 1), (1, 70_000), (70_000, len(CONTENT) - 1)]:
        upload.append(start, CONTENT[start:end], framing=framing)
        assert upload.offset() == end
    assert route.runs() == []
    upload.append(len(CONTENT) - 1, CONTENT[-1:], framing=framing)
    route.delivered_once(CONTENT)


def test_head_gives_offset_and_length_and_is_never_cached(route):
    head = route.begin(CONTENT, 7).request("HEAD").headers
    assert (head["upload-offset"], head["upload-length"]) == ("7", str(len(CONTENT)))
    assert (head["cache-control"], head["tus-resumable"]) == ("no-store", "1.0.0")
    assert "upload-metadata" not in head


@pytest.mark.parametrize(
    ("headers", "refusal"),
    [
        ({"Upload-Offset": 4}, (409, "offset_mismatch")),
        ({"Upload-Offset": 6}, (409, "offset_mismatch")),
        ({"Upload-Offset": (1 << 64) - 1}, (409, "offset_mismatch")),
        ({"Upload-Offset": "five"}, (400, "bad_request")),
        ({"Content-Type": "application/octet-stream"}, (415, "type_not_allowed")),
        ({"Content-Encoding": "gzip"}, (415, "encoding_not_supported")),
        ({"Tus-Resumable": "2.0.0"}, (412, "version_not_supported")),
        ({"Upload-Checksum": "md5 AAAA"}, (400, "bad_request")),
        ({"Upload-Checksum": "sha1 !"}, (400, "bad_request")),
        (checksum(b"other"), (460, "digest_mismatch")),
    ],
    ids=str,
)
def test_refused_patch_leaves_the_upload_as_it_was(route, headers, refusal):
    upload = route.begin(b"helloworld", 5)
    response = upload.patch(5, b"WRONG", headers)
    assert response.refusal == refusal
    assert response.headers["tus-resumable"] == "1.0.0"
    upload.append(5, b"world")
    route.delivered_once(b"helloworld")


def test_patch_needs_an_offset_and_a_version(route):
    upload = route.create(5)
    assert upload.request("PATCH", BYTES, b"hello").refusal == (400, "bad_request")
    unversioned = route.gateway.request("PATCH", upload.path, BYTES | {"Upload-Offset": 0}, b"a")
    assert unversioned.refusal == (412, "version_not_supported")
    assert upload.offset() == 0


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_patch_past_the_length_delivers_nothing(route, framing):
    upload = route.begin(CONTENT, 5)
    response = upload.patch(5, CONTENT[5:] + b"!", framing=framing)
    assert response.refusal == (413, "upload_length_exceeded")
    assert route.runs() == []
    upload.resume(CONTENT)
    route.delivered_once(CONTENT)


@pytest.mark.parametrize("method", ["HEAD", "PATCH", "DELETE", "GET"])
def test_unknown_upload_is_not_found(route, method):
    known = route.create(5)
    for name in ["0" * 32, known.id[:-1], known.id + "/data", ""]:
        response = Upload(route.gateway, UPLOADS + name).request(method)
        assert response.status == 404
        assert "upload-offset" not in response.headers


def test_other_method_is_refused_with_those_allowed(route):
    response = route.create(5).request("PUT", body=b"hello")
    assert response.refusal == (405, "method_not_allowed")
    assert "PATCH" in response.headers["allow"]


def test_post_can_stand_for_patch_and_delete(route):
    upload = route.create(5)
    patch = BYTES | {"Upload-Offset": 0, "X-HTTP-Method-Override": "PATCH"}
    assert upload.request("POST", patch, b"hello").status == 204
    assert "x-http-method-override" not in route.delivered_once(b"hello")["headers"]
    assert upload.request("POST", {"X-HTTP-Method-Override": "DELETE"}).status == 204
    assert route.stored() == []


def test_100_continue_comes_only_for_a_patch_that_fits(route):
    upload, expect = route.create(5), {"Expect": "100-continue"}
    with upload.start_patch(1, 4, b"", expect) as client:
        assert client.response().status == 409
    with upload.start_patch(0, 5, b"", expect) as client:
        assert client.response().status == 100
        client.send(b"hello")
        assert client.response().status == 204
    route.delivered_once(b"hello")


def test_bytes_before_a_break_are_kept(route):
    upload = route.create(len(CONTENT))
    upload.stall(CONTENT, 100_001).reset()
    assert upload.offset() == 100_001
    upload.resume(CONTENT)
    route.delivered_once(CONTENT)


@pytest.mark.parametrize("algorithm", ["sha1", "sha256", "sha512"])
def test_checksum_covers_the_bytes_of_one_patch(route, algorithm):
    upload = route.create(len(CONTENT))
    upload.append(0, CONTENT[:99], checksum(CONTENT[:99], algorithm))
    assert upload.patch(99, CONTENT[99:], checksum(CONTENT, algorithm)).status == 460
    upload.append(99, CONTENT[99:], checksum(CONTENT[99:], algorithm))
    route.delivered_once(CONTENT)


def test_bytes_that_could_not_be_verified_are_dropped(route):
    upload = route.create(len(CONTENT))
    upload.stall(CONTENT, 100_001, checksum(CONTENT)).close()
    assert upload.offset() == 0
    assert upload.data.stat().st_size == 0


@pytest.mark.parametrize("offset", [5, len(CONTENT)], ids=["unfinished", "finished"])
def test_delete_removes_the_upload(route, offset):
    upload = route.begin(CONTENT, offset)
    assert upload.request("DELETE").status == 204
    assert route.stored() == []
    assert upload.request("HEAD").status == 404
    assert upload.patch(offset, b"").refusal == (404, "not_found")


def test_http2_stream_that_is_reset_keeps_its_bytes_and_its_delivery(servers, route_with, app):
    https = Https(servers, app, config())
    route = Route(https.gateway, app)
    upload = route.create(len(CONTENT))
    with https.http2() as client:
        stream = client.start("PATCH", upload.path, TUS | BYTES | {"Upload-Offset": 0})
        client.send(stream, CONTENT[:999])
        wait_until(lambda: upload.data.stat().st_size == 999, "the bytes to be written")
        client.reset(stream, 8)
        assert client.request("HEAD", upload.path, TUS).headers["upload-offset"] == "999"

        last = TUS | BYTES | {"Upload-Offset": 999, "X-Hold": 1}
        stream = client.start("PATCH", upload.path, last)
        client.send(stream, CONTENT[999:], end=True)
        wait_until(route.runs, "the endpoint to run")
        client.reset(stream, 8)
        client.round_trip()
    route.release()
    assert upload.offset() == len(CONTENT)
    route.delivered_once(CONTENT)


def test_memory_does_not_grow_with_the_upload(route_with):
    route = route_with('max_body = "1GiB"')
    block, blocks = payload(MIB), 256
    upload = route.create(blocks * MIB + 1)
    before = route.gateway.peak_memory()
    with upload.start_patch(0, blocks * MIB, b"") as client:
        for _ in range(blocks):
            client.send(block)
        assert client.response().status == 204
    assert route.gateway.peak_memory() - before < 32 * MIB
