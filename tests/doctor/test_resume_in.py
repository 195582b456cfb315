"""What the doctor finds out about a bucket that is to keep resumable uploads."""

import pytest

from harness.stores import CREDENTIALS, Tap, error, isolated

from .examine import ROUTE, SHARED, examine


@pytest.fixture(scope="module")
def app(module_servers):
    return module_servers.app("apps.uploads", middleware=True, env=SHARED)


def examine_bucket(servers, app, bucket, via=None):
    config = f'{ROUTE}store = "s3"\nresumable = true\nresume_in = "store"\n{bucket.table(via)}'
    with isolated():
        return examine(servers, app.address, config, env=CREDENTIALS | SHARED)


def test_store_that_honours_conditions_passes_and_is_left_empty(servers, app, moto):
    bucket = moto.bucket()
    findings = examine_bucket(servers, app, bucket)
    assert findings.problems == []
    assert "honours conditional writes" in findings.about("resume_in")
    assert bucket.objects() == []


def test_store_that_ignores_conditions_fails(servers, app, rclone):
    findings = examine_bucket(servers, app, rclone.bucket())
    assert findings.problems == [("FAIL", "resume_in")]
    assert "ignores If-Match" in findings.about("resume_in")


def test_refused_listing_names_its_permission(servers, app, moto):
    def refuse_listings(peer, request):
        if is_listing := "list-type" in request.target:
            error(403, "AccessDenied")(peer, request)
        return is_listing

    tap = Tap(servers, moto)
    tap.intercept = refuse_listings
    findings = examine_bucket(servers, app, moto.bucket(), tap.address)
    assert findings.problems == [("FAIL", "resume_in")]
    assert "s3:ListBucket" in findings.about("resume_in")
