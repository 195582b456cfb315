"""`enforce = false`: what is let pass, and what still holds."""

import gzip
import time

import pytest

from harness import FORM_HEADERS, KIB, MIB, field, file, form
from harness.samples import payload

from .route import URLENCODED, contents, sha256

LENIENT = "enforce = false\n"
CONTENT = payload(200 * KIB)
PARTS = [field("a", b"one"), file("f", "a.bin", CONTENT), field("b", b"two"), file("g", "b", b"x")]
SEEN = ["one", sha256(CONTENT), "two", sha256(b"x")]
GZIP = {"Content-Encoding": "gzip"}


@pytest.mark.parametrize(
    ("setting", "code"),
    [
        ("max_body = 10", "body_too_large"),
        ("require_length = true", "length_required"),
        ("max_file = 10", "file_too_large"),
        ("max_files = 1", "too_many_files"),
        ("max_field = 2", "field_too_large"),
        ("max_fields = 1", "too_many_fields"),
        ('allow_types = ["image/*"]', "type_not_allowed"),
        ('allow_extensions = [".png"]', "type_not_allowed"),
    ],
)
def test_form_over_a_limit_arrives_whole_and_is_counted_once(route_with, setting, code):
    upload = route_with(LENIENT + setting).post_form(*PARTS, framing="chunked")
    assert contents(upload.accepted(would_refuse=[code])) == SEEN
    assert upload.line["detail"]
    assert upload.gateway.metric("spoolgate_rejections_total") == 1


def test_every_broken_limit_is_reported(route_with):
    route = route_with(LENIENT + "max_body = 10\nmax_file = 10\nmax_fields = 1")
    codes = ["body_too_large", "file_too_large", "too_many_fields"]
    assert contents(route.post_form(*PARTS).accepted(would_refuse=codes)) == SEEN


def test_request_within_the_limits_is_not_reported(route_with):
    route = route_with(LENIENT + f"max_file = {len(CONTENT)}")
    route.post_form(*PARTS).accepted()
    assert route.gateway.metric("spoolgate_rejections_total") == 0


def test_urlencoded_form_over_a_limit_arrives_whole(route_with):
    upload = route_with(LENIENT + "max_fields = 1").post(b"a=1&b=2", URLENCODED)
    assert contents(upload.accepted(would_refuse=["too_many_fields"])) == ["1", "2"]


def test_urlencoded_form_is_reported_for_both_limits(route_with):
    route = route_with(LENIENT + "max_fields = 1\nmax_field = 3")
    upload = route.post(b"a=1&b=2&c=1234", URLENCODED)
    upload.accepted(would_refuse=["too_many_fields", "field_too_large"])


def test_bad_encoding_or_digest_arrives_as_sent(route_with):
    route = route_with(LENIENT + 'max_decoded = 10\nchecksum = "sha256"')
    for body, headers, code in [
        (gzip.compress(CONTENT), GZIP, "decoded_too_large"),
        (CONTENT, GZIP, "malformed_encoding"),
        (CONTENT, {"Content-Encoding": "compress"}, "encoding_not_supported"),
        (CONTENT, {"Content-Digest": "sha-256=:AAAA:"}, "digest_mismatch"),
    ]:
        assert contents(route.post(body, headers).accepted(would_refuse=[code])) == [sha256(body)]


def test_client_over_the_rate_and_the_cap_passes(route_with):
    route = route_with(LENIENT + 'rate = "1/hour"\nmax_uploads = 1')
    held = route.announce(1).invited()
    route.post(b"x").accepted(would_refuse=["rate_limited", "too_many_uploads"])
    held.send(b"x").accepted()


def test_slow_client_passes(route_with):
    upload = route_with(LENIENT + 'body_timeout = "2s"').announce(80).invited()
    for _ in range(80):
        time.sleep(0.05)  # the slow client under test
        upload.send(b"x")
    upload.accepted(would_refuse=["body_timeout"])


def test_silent_client_is_still_refused(route_with):
    upload = route_with(LENIENT + 'body_timeout = "300ms"').announce(2).invited().send(b"x")
    upload.refused(408, "body_timeout")


def test_denial_still_holds_but_its_lowered_limit_is_only_reported(route_with):
    route = route_with(LENIENT + 'authorize = "/authorize"')
    route.announce(1, {"X-Answer": 401}).denied(401)
    route.post(b"xx", {"X-Quota": 1}).accepted(would_refuse=["body_too_large"])


@pytest.mark.parametrize("mode", ["buffer", "spool"])
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_quota_still_holds(route_with, framing):
    route = route_with(LENIENT + "max_body = 10", '[spool]\nmax_size = "100KiB"')
    upload = route.post(CONTENT, framing=framing)
    upload.refused(507, "spool_full")
    assert upload.line["would_refuse"] == "body_too_large"


@pytest.mark.parametrize("mode", ["spool"])
def test_bound_on_the_text_of_a_manifest_still_holds(route_with):
    upload = route_with(LENIENT).post_form(field("essay", b"x" * (16 * MIB + 1)))
    upload.refused(413, "field_too_large")


def test_form_that_cannot_be_taken_apart_is_refused_on_a_spool_route_only(
    servers, route_with, mode
):
    upstream = servers.upstream()
    route = route_with(LENIENT + "max_files = 5", upstream=upstream)
    for body, headers, status, code in [
        (form(*PARTS)[:-10], FORM_HEADERS, 400, "malformed_multipart"),
        (gzip.compress(form(*PARTS)), FORM_HEADERS | GZIP, 415, "encoding_not_supported"),
    ]:
        upload = route.post(body, headers)
        if mode == "spool":
            upload.refused(status, code)
        else:
            upload.accepted(would_refuse=[code])
            assert upstream.completed[-1].body == body
