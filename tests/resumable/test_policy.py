"""The route's limits hold for a file that comes in many requests."""

import hashlib

import pytest

from harness import KIB, MIB
from harness.process import ROOT
from harness.samples import payload

from .tus import metadata

CONTENT = payload(300 * KIB)
PHOTO = (ROOT / "tests/samples/photo.png").read_bytes() + CONTENT
PROGRAM = (ROOT / "tests/samples/program.elf").read_bytes() + CONTENT
IMAGES = 'allow_types = ["image/*"]'
SIZE_LIMITS = [("max_body", "body_too_large"), ("max_file", "file_too_large")]


@pytest.mark.parametrize(("key", "code"), SIZE_LIMITS)
def test_size_limit_is_exact_at_creation(route_with, key, code):
    route = route_with(f"{key} = 1000")
    response = route.post(1001)
    assert (response.refusal, response.json()["limit"]) == ((413, code), 1000)
    assert route.stored() == []
    route.create(1000, metadata(title="not counted")).append(0, CONTENT[:1000])
    route.delivered_once(CONTENT[:1000])


@pytest.mark.parametrize(("key", "code"), SIZE_LIMITS)
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_deferred_upload_is_counted_across_requests(route_with, key, code, framing):
    route = route_with(f"{key} = 1000")
    upload = route.create(None)
    upload.append(0, CONTENT[:600], framing=framing)
    upload.append(600, CONTENT[600:1000], framing=framing)
    assert upload.patch(1000, b"!", framing=framing).refusal == (413, code)
    assert (route.stored(), route.runs()) == ([], [])


def test_patch_that_declares_more_than_max_body_leaves_the_upload_as_it_was(route_with):
    upload = route_with("max_body = 1000").create(None)
    upload.append(0, CONTENT[:600])
    assert upload.patch(600, bytes(1001)).refusal == (413, "body_too_large")
    assert upload.offset() == 600


def test_late_length_over_the_limit_is_refused(route_with):
    upload = route_with("max_body = 1000").create(None)
    assert upload.patch(0, b"a", {"Upload-Length": 1001}).refusal == (413, "body_too_large")


def test_require_length_refuses_a_deferred_length(route_with):
    assert route_with("require_length = true").post(None).refusal == (411, "length_required")


@pytest.mark.parametrize(
    ("setting", "pairs", "refusal"),
    [
        ('allow_extensions = [".png"]', {"filename": "a.exe"}, (415, "type_not_allowed")),
        ('allow_extensions = [".png"]', {}, (415, "type_not_allowed")),
        ("max_field = 3", {"title": "four"}, (413, "field_too_large")),
        ("max_fields = 1", {"a": "1", "b": "2"}, (413, "too_many_fields")),
    ],
)
def test_metadata_is_judged_at_creation(route_with, setting, pairs, refusal):
    route = route_with(setting)
    assert route.post(10, metadata(**pairs)).refusal == refusal
    assert route.stored() == []


def test_wrong_type_is_refused_before_the_rest_is_sent(route_with):
    route = route_with(IMAGES)
    upload = route.create(10 * MIB, metadata(filename="a.png", filetype="image/png"))
    with upload.start_patch(0, 10 * MIB, PROGRAM[: 64 * KIB]) as client:
        response = client.response()
    assert (response.refusal, response.json()["filename"]) == ((415, "type_not_allowed"), "a.png")
    assert route.stored() == []


def test_type_is_judged_on_bytes_from_both_sides_of_a_restart(route_with):
    route = route_with(IMAGES)
    photo, program = route.begin(PHOTO, 2), route.begin(PROGRAM, 2)
    route.gateway.restart()
    assert program.patch(2, PROGRAM[2 : 64 * KIB]).refusal == (415, "type_not_allowed")
    photo.resume(PHOTO)
    assert route.delivered_once(PHOTO)["detected_type"] == "image/png"


def test_file_too_short_to_judge_early_is_judged_at_its_end(route_with):
    route = route_with(IMAGES)
    upload = route.begin(b"hello", 4)
    assert upload.patch(4, b"o").refusal == (415, "type_not_allowed")
    assert (route.stored(), route.runs()) == ([], [])


@pytest.mark.parametrize("offset", [3, 20 * KIB, 200 * KIB])
def test_sha256_covers_the_whole_file_across_a_restart(route_with, offset):
    route = route_with(f'checksum = "sha256"\n{IMAGES}')
    upload = route.begin(PHOTO, offset)
    route.gateway.restart()
    upload.resume(PHOTO)
    assert route.delivered_once(PHOTO)["gateway_sha256"] == hashlib.sha256(PHOTO).hexdigest()


def test_length_is_reserved_at_creation_and_freed_by_delete(route_with):
    route = route_with('[spool]\nmax_size = "500KiB"')
    first = route.create(len(CONTENT))
    assert route.post(len(CONTENT)).refusal == (507, "spool_full")
    first.request("DELETE")
    route.create(len(CONTENT))


def test_delivery_frees_the_quota(route_with):
    route = route_with('[spool]\nmax_size = "500KiB"')
    for _ in range(3):
        route.create(len(CONTENT)).append(0, CONTENT)
    assert len(route.runs()) == 3


def test_stored_bytes_count_against_the_quota_after_a_restart(route_with):
    route = route_with('[spool]\nmax_size = "500KiB"')
    route.begin(CONTENT, len(CONTENT) - 1)
    route.gateway.restart()
    assert route.post(len(CONTENT)).refusal == (507, "spool_full")


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_full_spool_only_pauses_an_upload(route_with, framing):
    route = route_with('[spool]\nmax_size = "500KiB"')
    other = route.begin(CONTENT, len(CONTENT) - 1)
    upload = route.create(None, body=CONTENT[:1000])
    assert upload.patch(1000, CONTENT[1000:], framing=framing).refusal == (507, "spool_full")
    other.request("DELETE")
    upload.resume(CONTENT, {"Upload-Length": len(CONTENT)})
    route.delivered_once(CONTENT)


def test_rate_counts_uploads_and_not_their_pieces(route_with):
    route = route_with('rate = "2/h"')
    upload = route.create(10)
    for offset in range(10):
        upload.append(upload.offset(), CONTENT[offset : offset + 1])
    route.create(10)
    response = route.post(10)
    assert response.refusal == (429, "rate_limited")
    assert "retry-after" in response.headers


def test_too_many_uploads_at_once_is_a_status_that_clients_retry(route_with):
    route = route_with("max_uploads = 1")
    first, second = route.create(len(CONTENT)), route.create(5)
    with first.stall(CONTENT, 10):
        response = second.patch(0, b"hello")
    assert response.refusal == (423, "too_many_uploads")
    assert response.json()["status"] == 423
    route.gateway.wait_for_access(status=499)
    second.append(0, b"hello")


def test_silence_is_a_status_that_clients_retry_and_keeps_the_bytes(route_with):
    route = route_with('body_timeout = "500ms"')
    upload = route.create(len(CONTENT))
    with upload.start_patch(0, len(CONTENT), CONTENT[:10]) as client:
        assert client.response().refusal == (423, "body_timeout")
    assert upload.offset() == 10


def test_report_only_counts_what_it_would_refuse_and_delivers(route_with):
    route = route_with(f"enforce = false\nmax_body = 1000\n{IMAGES}")
    assert "tus-max-size" not in route.gateway.request("OPTIONS", route.path).headers
    route.begin(PROGRAM, 100 * KIB).resume(PROGRAM)
    route.delivered_once(PROGRAM)
    metrics = route.gateway.metrics()
    for code in ["body_too_large", "type_not_allowed"]:
        assert metrics.value("spoolgate_rejections_total", code=code, enforced="false") > 0
    assert metrics.value("spoolgate_rejections_total", enforced="true") == 0
