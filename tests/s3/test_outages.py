"""A store that is down, refuses or stalls."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import FORM_HEADERS, MIB, wait_until
from harness.samples import summary
from harness.stores import ACCESS_KEY, SECRET_KEY, Store, failing, s3_gateway

from .site import (
    BRIEF_RETRIES,
    ERRORS,
    PART,
    SECRET,
    UNAVAILABLE,
    Site,
    begin,
    content_of,
    one_file,
    route,
    upload,
)

ROUTES = route("s3") + '[defaults]\nmax_body = "1MiB"\n'


@pytest.fixture(scope="module")
def shared_site(module_servers, rclone, app):
    return Site(module_servers, rclone, app, ROUTES)


@pytest.fixture
def site(shared_site):
    shared_site.tap.reset()
    return shared_site


def test_store_that_is_down_gives_503_and_other_routes_go_on(servers, app):
    gateway = s3_gateway(
        servers, app.address, servers.address(), "nowhere", ROUTES, s3=BRIEF_RETRIES, env=SECRET
    )
    with ThreadPoolExecutor() as pool:
        sizes = (10, 3 * PART)
        doomed = [pool.submit(upload, gateway, "/s3/read", content_of(size)) for size in sizes]
        assert upload(gateway, "/other/read", b"fine").json() == summary(b"fine")
        assert [each.result().refusal for each in doomed] == [UNAVAILABLE] * 2
    assert gateway.metric(ERRORS, operation="put") == 1
    assert gateway.metric(ERRORS, operation="create") == 1
    assert gateway.is_ready()


def test_wrong_credentials_give_503_and_a_cause_in_the_log(servers, rclone, app):
    site = Site(servers, rclone, app, env={"AWS_SECRET_ACCESS_KEY": "not-the-key"})
    response = site.upload("/s3/read", b"refused")
    assert response.refusal == UNAVAILABLE
    assert site.bucket.name not in response.body.decode()
    wait_until(lambda: "SignatureDoesNotMatch" in site.gateway.log, "the cause to be logged")


def test_missing_bucket_gives_503_and_a_cause_in_the_log(servers, store, app):
    gateway = s3_gateway(servers, app.address, store.address, "missing", ROUTES, env=SECRET)
    assert upload(gateway, "/s3/read", b"refused").refusal == UNAVAILABLE
    wait_until(lambda: "NoSuchBucket" in gateway.log, "the cause to be logged")


@pytest.mark.parametrize("name", ["create", "part", "complete"])
def test_refusal_of_any_step_gives_503_and_leaves_nothing(site, name):
    site.tap.intercept = failing(403, "AccessDenied", name)
    with site.leaving_nothing():
        assert site.upload("/s3/read", content_of(PART + 1)).refusal == UNAVAILABLE
    assert site.gateway.metric(ERRORS, operation=name) >= 1
    targets = [call.target for call in site.tap.calls(name)]
    assert len(targets) == len(set(targets))


@pytest.mark.parametrize("kind", ["rclone", "moto"])
def test_store_that_dies_in_mid_upload_gives_503_until_it_is_back(servers, app, kind):
    store = Store(servers, kind)
    site = Site(servers, store, app, ROUTES, direct=True, s3=BRIEF_RETRIES)
    body = one_file(content_of(3 * PART))
    with begin(site.gateway, "/s3/read", body, PART + MIB) as client:
        site.gateway.wait_for_metric("spoolgate_store_sent_bytes_total", PART)
        store.kill()
        client.send(body[PART + MIB :])
        assert client.response().refusal == UNAVAILABLE
    assert site.upload("/other/read", b"fine").json() == summary(b"fine")
    site.gateway.wait_for_metric("spoolgate_spool_bytes", 0)

    store.start()
    if kind == "moto":  # It keeps its buckets in memory.
        store.client.create_bucket(Bucket=site.bucket.name)
    assert site.upload("/s3/read", b"again").json() == summary(b"again")


def test_store_that_freezes_in_mid_upload_gives_503_and_other_routes_go_on(servers, app):
    store = Store(servers, "rclone")
    site = Site(
        servers, store, app, ROUTES, direct=True, s3=BRIEF_RETRIES, env={"AWS_TIMEOUT": "4s"}
    )
    body = one_file(content_of(3 * PART))
    with begin(site.gateway, "/s3/read", body, PART + MIB) as client:
        site.gateway.wait_for_metric("spoolgate_store_sent_bytes_total", PART)
        store.signal(signal.SIGSTOP)
        client.send(body[PART + MIB :])
        assert site.upload("/other/read", b"fine").json() == summary(b"fine")
        assert client.response().refusal == UNAVAILABLE


def test_app_never_gets_a_whole_body_from_a_replay_that_the_store_fails(servers, moto):
    upstream = servers.upstream()
    site = Site(servers, moto, upstream)
    site.tap.intercept = failing(403, "AccessDenied", "get")
    response = site.gateway.request("POST", "/s3/body", FORM_HEADERS, one_file(b"unreadable"))
    assert response.refusal == UNAVAILABLE
    assert [request.method for request in upstream.completed] == ["OPTIONS"]


@pytest.mark.parametrize("level", ["debug", "trace"])
def test_logs_have_no_signed_url_and_no_credentials(servers, moto, app, level):
    token = "the-session-token"
    site = Site(servers, moto, app, env={"RUST_LOG": level, "AWS_SESSION_TOKEN": token})
    url = site.upload("/s3/place", b"signed").json()["url"]
    assert token in url
    site.tap.intercept = failing(500, "InternalError", "put", times=1)
    assert site.upload("/s3/read", b"retried").status == 200
    site.tap.intercept = failing(403, "AccessDenied", "get")
    assert site.upload("/s3/read", b"unreadable").status == 500
    site.tap.intercept = failing(403, "SignatureDoesNotMatch", "put")
    assert site.upload("/s3/read", b"refused").refusal == UNAVAILABLE
    wait_until(lambda: "StoreError" in app.log, "the app's traceback")
    site.gateway.terminate()

    assert '"DEBUG"' in site.gateway.log
    hidden = [token, ACCESS_KEY, SECRET_KEY, *SECRET.values(), "Signature="]
    for log in (site.gateway.log, app.log):
        assert [line[:300] for line in log.splitlines() if any(x in line for x in hidden)] == []
