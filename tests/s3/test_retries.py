"""A store that throttles, hangs or loses an answer costs no upload."""

import time

import pytest

from harness import MIB, chunked
from harness.samples import summary
from harness.stores import answering, error, failing, operation, unframed

from .site import BRIEF_RETRIES, ERRORS, PART, UNAVAILABLE, Site, content_of

# In seconds. The calls that are not made to hang have to fit in it too.
TRY_TIME = 4
SHORT_TRIES = {"AWS_TIMEOUT": f"{TRY_TIME}s"}
NO_SUCH_UPLOAD = error(404, "NoSuchUpload")


@pytest.fixture(scope="module")
def shared_site(module_servers, rclone, app):
    return Site(module_servers, rclone, app, env=SHORT_TRIES)


@pytest.fixture
def site(shared_site):
    shared_site.tap.reset()
    return shared_site


def assert_arrives(site, size=PART + 1):
    content = content_of(size)
    assert site.upload("/s3/read", content).json() == summary(content)


def say_nothing(peer, request):
    peer.receive(request)


def after_the_store_acts(tap, status):
    def answer(peer, request):
        assert tap.forward(peer, request).status == 200
        peer.respond(status)

    return answer


def white_space(tap, seconds):
    def answer(peer, request):
        result = tap.forward(peer, request).body
        peer.send_head(200, {"Transfer-Encoding": "chunked"})
        for _ in range(seconds * 4):
            peer.send(chunked(b" \n", end=False))
            time.sleep(0.25)
        peer.send(chunked(result))

    return answer


@pytest.mark.parametrize(
    ("status", "code", "name"),
    [
        (503, "SlowDown", "create"),
        (500, "InternalError", "part"),
        (400, "RequestTimeout", "part"),  # S3's answer to a connection that went quiet.
        (200, "InternalError", "complete"),  # S3 may fail a completion after its 200.
        (200, "ServiceUnavailable", "complete"),
    ],
)
def test_passing_error_is_retried(site, status, code, name):
    site.tap.intercept = failing(status, code, name, times=2)
    assert_arrives(site)


@pytest.mark.parametrize(("name", "size"), [("put", 10), ("part", PART + 1), ("get", 10)])
def test_upload_outlasts_seconds_of_throttling(site, name, size):
    throttle, first = failing(503, "SlowDown", name), {}

    def throttle_for_a_while(peer, request):
        since = first.setdefault(operation(request), time.monotonic())
        return time.monotonic() - since < 1.5 and throttle(peer, request)

    site.tap.intercept = throttle_for_a_while
    assert_arrives(site, size)


@pytest.mark.parametrize(("name", "size"), [("put", 10), ("complete", PART + 1)])
def test_call_that_hangs_for_longer_than_the_retry_time_is_made_again(
    servers, rclone, app, name, size
):
    site = Site(servers, rclone, app, s3=BRIEF_RETRIES, env=SHORT_TRIES)
    site.tap.intercept = answering(name, [say_nothing])
    assert_arrives(site, size)
    assert site.gateway.metric(ERRORS) == 0


def test_completion_may_send_white_space_for_longer_than_a_try(site):
    site.tap.intercept = answering("complete", [white_space(site.tap, TRY_TIME + 1)])
    assert_arrives(site)
    assert len(site.tap.calls("complete")) == 1


def test_completion_that_took_effect_is_confirmed_by_a_head(servers, store, app):
    site = Site(servers, store, app)
    site.tap.intercept = answering(
        "complete", [after_the_store_acts(site.tap, 500), NO_SUCH_UPLOAD]
    )
    assert_arrives(site)
    assert [len(site.tap.calls(name)) for name in ("complete", "head", "abort")] == [2, 1, 0]


def test_completion_waits_for_an_object_that_is_slow_to_show(site):
    complete = answering("complete", [after_the_store_acts(site.tap, 500), *[NO_SUCH_UPLOAD] * 9])
    head = answering("head", [lambda peer, _: peer.respond(404)])
    site.tap.intercept = lambda *call: complete(*call) or head(*call)
    assert_arrives(site)


@pytest.mark.parametrize("first", [NO_SUCH_UPLOAD, error(500, "InternalError")])
def test_completion_that_never_took_effect_gives_503(servers, rclone, app, first):
    site = Site(servers, rclone, app, s3=BRIEF_RETRIES)
    site.tap.intercept = answering("complete", [first, *[NO_SUCH_UPLOAD] * 9])
    with site.leaving_nothing():
        assert site.upload("/s3/read", content_of(PART + 1)).refusal == UNAVAILABLE


def cut_after(tap, size):
    def answer(peer, request):
        response = tap.forward(peer, request)
        peer.send_head(response.status, unframed(response, keep="content-length"))
        peer.send(response.body[:size])
        peer.close()

    return answer


def test_replay_goes_on_where_a_connection_broke(servers, store, plain_app):
    site = Site(servers, store, plain_app)
    site.tap.intercept = answering("get", [cut_after(site.tap, MIB)] * 3)
    assert_arrives(site, 4 * MIB)
    assert site.tap.calls("get")[1].headers["range"] == f"bytes={MIB}-"


def test_replay_of_an_object_that_always_breaks_off_gives_503(servers, moto):
    site = Site(servers, moto, servers.upstream(), s3=BRIEF_RETRIES)
    site.tap.intercept = answering("get", [cut_after(site.tap, MIB), *[cut_after(site.tap, 0)] * 9])
    assert site.upload("/s3/read", content_of(2 * MIB)).refusal == UNAVAILABLE
