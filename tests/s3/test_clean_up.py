"""Policy holds as on disk, and the store keeps nothing for longer than it should."""

import threading
import time
import types

import pytest

from harness import FORM_HEADERS, MIB, chunked, field, file, form, request_bytes, wait_until
from harness.stores import answering, error, failing, operation
from harness.wait import TIMEOUT

from .site import BRIEF_RETRIES, ERRORS, PART, Site, begin, content_of, route

ROUTES = (
    route("s3")
    + route("body", 'max_body = "10MiB"')
    + route("file", 'max_file = "10MiB"')
    + route("parts", "max_files = 1\nmax_field = 4")
    + route("types", 'allow_types = ["application/pdf"]')
    + route("slow", 'body_timeout = "4s"')
)
PDF = file("file", "a.pdf", b"%PDF-1.7\n" + bytes(MIB))


@pytest.fixture
def site(servers, store, app):
    """Not shared, since a refused request's calls can reach the store after its test has ended."""
    return Site(servers, store, app, ROUTES)


def half_sent(site, lane):
    """A request with one file in the store, and a second that has a part there."""
    body = form(PDF, file("file", "b", content_of(12 * MIB)))
    client = begin(site.gateway, f"/{lane}/form", body, 11 * MIB)
    wait_until(lambda: site.tap.calls("part") and site.bucket.open_uploads(), "a first part")
    return client


def notes(site):
    return list(site.gateway.spool.glob("retained/*/*"))


def test_declared_length_over_the_limit_never_reaches_the_store(site):
    assert site.upload("/body/read", content_of(10 * MIB)).refusal == (413, "body_too_large")
    assert not site.tap.calls()


def test_file_of_exactly_the_limit_passes(site):
    assert site.upload("/file/read", content_of(10 * MIB)).json()["size"] == 10 * MIB


@pytest.mark.parametrize(("lane", "code"), [("body", "body_too_large"), ("file", "file_too_large")])
def test_counted_excess_aborts_the_upload_and_removes_finished_files(site, lane, code):
    body = form(PDF, file("file", "b", content_of(24 * MIB)))
    with site.leaving_nothing():
        headers = FORM_HEADERS | {"Transfer-Encoding": "chunked"}
        with site.gateway.connect() as client:
            first, rest = body[: PART + 2 * MIB - 1024], body[PART + 2 * MIB - 1024 :]
            client.send(request_bytes("POST", f"/{lane}/form", headers) + chunked(first, end=False))
            wait_until(lambda: site.tap.calls("part"), "a first part")
            client.send(chunked(rest))
            assert client.response().refusal == (413, code)
        wait_until(lambda: site.tap.calls("abort") and site.tap.calls("delete"), "the clean-up")


@pytest.mark.parametrize(
    ("lane", "last", "refusal"),
    [
        ("parts", PDF, (413, "too_many_files")),
        ("parts", field("a", b"12345"), (413, "field_too_large")),
        ("types", file("file", "b.pdf", b"\x7fELF" + bytes(9000)), (415, "type_not_allowed")),
    ],
    ids=["files", "field", "type"],
)
def test_bad_part_after_a_good_file_leaves_nothing(site, lane, last, refusal):
    with site.leaving_nothing():
        response = site.gateway.request("POST", f"/{lane}/form", FORM_HEADERS, form(PDF, last))
        assert response.refusal == refusal


def test_form_without_its_end_leaves_nothing(site):
    with site.leaving_nothing():
        body = form(PDF, file("file", "b", content_of(PART + MIB)))[:-20]
        response = site.gateway.request("POST", "/s3/form", FORM_HEADERS, body)
        assert response.refusal == (400, "malformed_multipart")


def test_disconnect_aborts_the_upload_and_removes_finished_files(site):
    with site.leaving_nothing():
        stored = len(site.bucket.objects())
        client = half_sent(site, "s3")
        wait_until(lambda: len(site.bucket.objects()) == stored + 1, "the first file")
        client.reset()


def test_silent_client_gets_a_408_and_leaves_nothing(site):
    with site.leaving_nothing():
        client = half_sent(site, "slow")
        with client:
            assert client.response().refusal == (408, "body_timeout")


def test_abort_waits_for_a_part_that_is_on_its_way(site):
    released = threading.Event()
    site.tap.intercept = lambda _, call: operation(call) == "part" and not released.wait(TIMEOUT)
    with site.leaving_nothing():
        half_sent(site, "s3").reset()
        site.gateway.wait_for_metric("spoolgate_uploads_in_flight", 0)
        assert not site.tap.calls("abort")
        released.set()


def test_app_that_is_down_leaves_nothing(servers, store):
    nobody = types.SimpleNamespace(address=servers.address())
    site = Site(servers, store, nobody, route("s3", 'wait_for_app = "50ms"'))
    assert site.upload("/s3/read", b"lost").refusal == (502, "upstream_unavailable")
    assert site.tap.calls("put")
    wait_until(lambda: not site.bucket.objects(), "the object to be deleted")


def test_shutdown_aborts_the_uploads_that_it_cuts_off(servers, store, app):
    site = Site(servers, store, app, 'shutdown_timeout = "100ms"\n' + route("s3"))
    with half_sent(site, "s3"):
        assert site.gateway.terminate() == 0
    assert (site.bucket.open_uploads(), site.bucket.objects()) == ([], [])


def test_objects_go_after_retain_and_others_stay(servers, store, app):
    site = Site(servers, store, app, s3='retain = "1s"')
    store.client.put_object(Bucket=site.bucket.name, Key="f" * 32 + "/0", Body=b"another's")
    started = time.monotonic()
    assert site.gateway.request("POST", "/s3/form", FORM_HEADERS, form(PDF, PDF)).status == 200
    wait_until(lambda: site.tap.calls("delete"), "the deletion")
    assert time.monotonic() - started >= 1
    wait_until(lambda: not notes(site), "the note to go")
    assert site.bucket.objects() == ["f" * 32 + "/0"]


def test_object_that_the_app_has_deleted_is_no_error(servers, store, app):
    site = Site(servers, store, app, s3='retain = "1s"')
    key = site.upload("/s3/place", b"taken").json()["key"]
    store.client.delete_object(Bucket=site.bucket.name, Key=key)
    wait_until(lambda: site.tap.calls("delete") and not notes(site), "the deletion to be settled")
    assert site.gateway.metric(ERRORS) == 0


def test_retain_holds_across_a_crash(servers, store, app):
    site = Site(servers, store, app, s3='retain = "2s"')
    key = site.upload("/s3/place", b"kept for now").json()["key"]
    wait_until(lambda: notes(site), "a note")
    site.gateway.kill()
    assert site.bucket.objects() == [key]
    site.gateway.start()
    wait_until(lambda: not site.bucket.objects(), "the object to be deleted")


def test_deletion_that_fails_is_tried_again(servers, rclone, app):
    site = Site(servers, rclone, app, s3=f'retain = "1s"\n{BRIEF_RETRIES}')
    site.tap.intercept = failing(403, "AccessDenied", "delete")
    with site.leaving_nothing():
        client = half_sent(site, "s3")
        wait_until(site.bucket.objects, "the first file")
        client.reset()
        wait_until(lambda: site.gateway.metric(ERRORS, operation="delete"), "a failed deletion")
        assert site.bucket.objects()
        site.tap.reset()


@pytest.mark.parametrize(
    ("refusal", "notes_left"), [((404, "NoSuchKey"), 0), ((403, "AccessDenied"), 1)]
)
def test_object_that_cannot_be_deleted_holds_up_no_other(servers, rclone, app, refusal, notes_left):
    settings, env = f'retain = "1s"\n{BRIEF_RETRIES}', {"AWS_DISABLE_BULK_DELETE": "true"}
    site = Site(servers, rclone, app, s3=settings, env=env)

    def refuse_the_first_object(peer, request):
        if request.target != site.tap.calls("put")[0].target:
            return False
        answer = error(*refusal) if request.method == "DELETE" else error(403, "AccessDenied")
        answer(peer, request)
        return True

    site.tap.intercept = refuse_the_first_object
    assert site.upload("/s3/place", b"lost").status == 503
    assert site.gateway.request("POST", "/s3/form", FORM_HEADERS, form(*[PDF] * 3)).status == 200
    wait_until(lambda: not site.bucket.objects(), "the bucket to empty")
    wait_until(lambda: len(notes(site)) == notes_left, "the deletions to be settled")
    assert bool(site.gateway.metric(ERRORS, operation="delete")) == bool(notes_left)


def test_missing_key_in_a_bulk_deletion_counts_as_deleted(servers, rclone, app):
    site = Site(servers, rclone, app, s3='retain = "1s"')
    key = site.upload("/s3/place", b"gone").json()["key"]
    missing = f"<Error><Key>{key}</Key><Code>NoSuchKey</Code><Message>No.</Message></Error>"

    def report_missing(peer, request):
        peer.receive(request)
        peer.respond(body=f"<DeleteResult>{missing}</DeleteResult>".encode())

    site.tap.intercept = answering("delete", [report_missing])
    wait_until(lambda: site.tap.calls("delete") and not notes(site), "the deletion to be settled")
    assert site.gateway.metric(ERRORS) == 0


def test_404_to_a_whole_bulk_deletion_does_not_count_as_deleted(servers, rclone, app):
    site = Site(servers, rclone, app, s3='retain = "1s"')
    site.tap.intercept = failing(404, "NotFound", "delete", times=1)
    assert site.upload("/s3/place", b"still there").status == 200
    wait_until(lambda: not site.bucket.objects(), "the object to be deleted")


def test_shutdown_ends_retries_in_time_to_clean_up(servers, rclone, app):
    site = Site(servers, rclone, app, 'shutdown_timeout = "100ms"\n' + route("s3"))
    site.tap.intercept = failing(503, "SlowDown", "part")
    with half_sent(site, "s3"):
        wait_until(site.bucket.objects, "the first file")
        assert site.gateway.terminate() == 0
    assert (site.bucket.open_uploads(), site.bucket.objects(), notes(site)) == ([], [], [])


def test_deletion_is_noted_before_the_store_answers_it(servers, rclone, app):
    site = Site(servers, rclone, app)
    site.tap.intercept = failing(503, "SlowDown", "delete")
    client = half_sent(site, "s3")
    wait_until(site.bucket.objects, "the first file")
    client.reset()
    wait_until(lambda: site.tap.calls("delete"), "a first try")
    assert len(notes(site)) == 1
