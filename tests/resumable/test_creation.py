"""OPTIONS and POST: creation, creation-with-upload and creation-defer-length."""

import re

import pytest

from harness import FORM_HEADERS, KIB, MIB, field, file, form, request_bytes
from harness.samples import payload

from .tus import BYTES, TUS, UPLOADS, Upload, checksum

CONTENT = payload(300 * KIB)


def test_options_lists_the_version_the_extensions_and_the_lower_size_limit(route_with):
    route = route_with("max_body = 5000\nmax_file = 4000")
    response = route.gateway.request("OPTIONS", route.path, {"Tus-Resumable": "ignored"})
    assert response.status == 204
    assert response.headers["tus-version"] == "1.0.0"
    assert response.headers["tus-max-size"] == "4000"
    assert response.headers["tus-checksum-algorithm"] == "sha1,sha256,sha512"
    assert set(response.headers["tus-extension"].split(",")) == {
        "creation",
        "creation-with-upload",
        "creation-defer-length",
        "expiration",
        "checksum",
        "termination",
        "concatenation",
    }


def test_each_upload_gets_a_random_url_and_starts_at_zero(route):
    uploads = [route.create(10) for _ in range(20)]
    assert all(re.fullmatch(re.escape(UPLOADS) + "[0-9a-f]{32}", it.path) for it in uploads)
    # A counter or a clock would leave some digit the same throughout.
    assert all(len(set(digits)) > 1 for digits in zip(*(it.id for it in uploads), strict=True))
    assert uploads[0].created.headers["tus-resumable"] == "1.0.0"
    assert uploads[0].offset() == 0
    assert route.runs() == []


@pytest.mark.parametrize(
    "headers",
    [
        [],
        [("Upload-Length", "-1")],
        [("Upload-Length", "+1")],
        [("Upload-Length", "1.5")],
        [("Upload-Length", "")],
        [("Upload-Length", 1 << 64)],
        [("Upload-Length", 1), ("Upload-Length", 2)],
        [("Upload-Defer-Length", 2)],
        [("Upload-Length", 1), ("Upload-Defer-Length", 1)],
        [("Upload-Length", 1), ("Upload-Concat", "whole")],
    ],
    ids=str,
)
def test_creation_without_one_clear_length_is_refused(route, headers):
    response = route.gateway.request("POST", route.path, [*TUS.items(), *headers])
    assert response.refusal == (400, "bad_request")
    assert response.headers["tus-resumable"] == "1.0.0"
    assert route.stored() == []


def test_other_version_is_refused_with_the_one_that_is_spoken(route):
    response = route.post(10, {"Tus-Resumable": "0.2.2"})
    assert response.refusal == (412, "version_not_supported")
    assert response.headers["tus-version"] == "1.0.0"
    assert route.stored() == []


def test_route_that_is_not_resumable_leaves_tus_to_the_app(servers):
    upstream = servers.upstream()
    gateway = servers.gateway(upstream)
    assert gateway.request("POST", "/files", TUS | {"Upload-Length": 1}).body == b"ok"
    assert gateway.request("OPTIONS", "/files").body == b"ok"


@pytest.mark.parametrize("size", [10, MIB])
def test_plain_multipart_works_on_the_same_route(route, size):
    body = form(field("title", b"Q3"), file("file", "a.bin", payload(size)))
    assert route.gateway.request("POST", route.path, FORM_HEADERS, body).status == 201
    run = route.delivered_once(payload(size))
    assert (run["filename"], run["fields"]) == ("a.bin", {"title": "Q3"})
    assert "spoolgate-upload-id" not in run["headers"]


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_creation_takes_the_first_bytes(route, framing):
    upload = route.create(len(CONTENT), body=CONTENT[:1000], framing=framing)
    assert upload.created.headers["upload-offset"] == "1000"
    upload.append(1000, CONTENT[1000:])
    route.delivered_once(CONTENT)


def test_creation_with_the_whole_file_delivers_it(route):
    upload = route.create(len(CONTENT), checksum(CONTENT), CONTENT)
    assert upload.created.headers["upload-offset"] == str(len(CONTENT))
    route.delivered_once(CONTENT)
    assert upload.answer().json()["run"] == 1


def test_creation_that_the_app_cannot_take_yet_leaves_one_byte_to_send(route):
    upload = route.create(len(CONTENT), {"X-Answer": 503}, CONTENT)
    assert upload.created.headers["upload-offset"] == str(len(CONTENT) - 1)
    upload.append(len(CONTENT) - 1, CONTENT[-1:])
    assert upload.answer().json()["run"] == 2


def test_creation_relays_the_refusal_of_the_app(route):
    response = route.post(len(CONTENT), {"X-Answer": 422}, CONTENT)
    assert (response.status, response.json()["run"]) == (422, 1)


@pytest.mark.parametrize(
    ("length", "headers", "refusal"),
    [
        (4, {}, (413, "upload_length_exceeded")),
        (9, {"Content-Type": "text/plain"}, (415, "type_not_allowed")),
        (9, checksum(b"other"), (460, "digest_mismatch")),
    ],
)
def test_creation_with_bad_bytes_leaves_nothing(route, length, headers, refusal):
    assert route.post(length, headers, b"hello").refusal == refusal
    assert route.stored() == []


def test_creation_that_breaks_off_leaves_nothing(route):
    head = TUS | BYTES | {"Upload-Length": 10, "Content-Length": 10}
    with route.gateway.connect() as client:
        client.send(request_bytes("POST", route.path, head) + b"half")
        route.gateway.wait_for_metric("spoolgate_resumable_bytes", 4)
    route.gateway.wait_for_access(status=499)
    assert route.stored() == []


def test_empty_file_is_delivered_at_creation(route):
    upload = route.create(0)
    route.delivered_once(b"")
    head = upload.request("HEAD").headers
    assert (head["upload-offset"], head["upload-length"]) == ("0", "0")


def test_empty_file_that_the_app_cannot_take_is_not_created(route):
    # Clients take a 201 for an empty file as the end.
    assert route.post(0, {"X-Answer": 503}).status == 503
    assert route.stored() == []


def test_deferred_length_is_reported_until_a_patch_sets_it(route):
    upload = route.create(None)
    upload.append(0, CONTENT[:100])
    head = upload.request("HEAD").headers
    assert (head["upload-defer-length"], head.get("upload-length")) == ("1", None)

    upload.append(100, CONTENT[100:200], {"Upload-Length": len(CONTENT)})
    head = upload.request("HEAD").headers
    assert (head.get("upload-defer-length"), head["upload-length"]) == (None, str(len(CONTENT)))
    upload.append(200, CONTENT[200:])
    route.delivered_once(CONTENT)


@pytest.mark.parametrize("content", [CONTENT, b""], ids=["some", "empty"])
def test_length_may_come_after_the_last_byte(route, content):
    upload = route.create(None)
    upload.append(0, content)
    assert route.runs() == []
    length = {"Upload-Length": len(content)}

    assert upload.patch(len(content), b"", length | {"X-Answer": 503}).status == 503
    head = upload.request("HEAD").headers
    assert (head["upload-offset"], head["upload-defer-length"]) == (str(len(content)), "1")

    upload.append(len(content), b"", length)
    assert [run["size"] for run in route.runs()] == [len(content)] * 2


def test_length_cannot_change_or_fall_below_the_offset(route):
    upload = route.create(None, body=b"12345")
    assert upload.patch(5, b"", {"Upload-Length": 4}).refusal == (400, "bad_request")
    upload.append(5, b"6", {"Upload-Length": 8})
    assert upload.patch(6, b"7", {"Upload-Length": 7}).refusal == (400, "bad_request")
    upload.append(6, b"78", {"Upload-Length": 8})
    route.delivered_once(b"12345678")


@pytest.mark.parametrize("headers", [{}, BYTES, {"Content-Type": "text/plain"}], ids=str)
@pytest.mark.parametrize("content", [b"", b"hello"])
def test_creation_may_have_an_empty_chunked_body(route, headers, content):
    headers = TUS | {"Upload-Length": len(content)} | headers
    created = route.gateway.request("POST", route.path, headers, b"", framing="chunked")
    assert created.status == 201
    if content:
        Upload(route.gateway, created.headers["location"]).append(0, content)
    route.delivered_once(content)


def test_chunked_creation_with_bytes_of_another_type_leaves_nothing(route):
    response = route.post(9, {"Content-Type": "text/plain"}, b"hello", framing="chunked")
    assert response.refusal == (415, "type_not_allowed")
    assert route.stored() == []


def test_chunked_creation_whose_body_never_ends_times_out(route_with):
    route = route_with('body_timeout = "200ms"')
    head = TUS | {"Upload-Length": 5, "Transfer-Encoding": "chunked", "Expect": "100-continue"}
    with route.gateway.connect() as client:
        client.send(request_bytes("POST", route.path, head))
        assert client.response().status == 100
        assert client.response().refusal == (408, "body_timeout")
    assert route.stored() == []
