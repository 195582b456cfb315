"""What the doctor finds out about the bucket."""

import pytest

from harness.stores import CREDENTIALS, REGION, SECRET_KEY, Tap, error, failing, isolated

from .examine import ROUTE, SHARED, examine


@pytest.fixture(scope="module")
def store(rclone):
    return rclone


@pytest.fixture(scope="module")
def app(module_servers):
    """It shares the secret with the gateway, and no folder."""
    return module_servers.app("apps.uploads", middleware=True, env=SHARED)


@pytest.fixture
def examine_bucket(servers, app):
    def run(endpoint, name, **env):
        table = f'bucket = "{name}"\nendpoint = "http://{endpoint}"\nregion = "{REGION}"'
        config = f'{ROUTE}store = "s3"\n[spool.s3]\n{table}\nprefix = "in/box"'
        with isolated():
            findings = examine(servers, app.address, config, env=CREDENTIALS | SHARED | env)
        for secret in [SECRET_KEY, "Signature=", "Credential="]:
            assert secret not in findings.text
        return findings

    return run


def test_good_bucket_gets_each_call_and_is_left_empty(servers, store, examine_bucket):
    bucket, tap = store.bucket(), Tap(servers, store)
    assert examine_bucket(tap.address, bucket.name).problems == []
    assert [len(tap.calls(name)) for name in ("put", "get", "delete")] == [1, 2, 1]
    assert tap.calls("put")[0].target.startswith(f"/{bucket.name}/in/box/")
    assert bucket.objects() == []


@pytest.mark.parametrize("call", ["put", "get", "delete"])
def test_refused_call_names_its_permission(servers, store, examine_bucket, call):
    bucket, tap = store.bucket(), Tap(servers, store)
    tap.intercept = failing(403, "AccessDenied", call)
    findings = examine_bucket(tap.address, bucket.name)
    assert findings.problems == [("FAIL", "bucket")]
    assert f"s3:{call.title()}Object" in findings.about("bucket")
    left = bucket.objects()
    assert len(left) == (call == "delete")
    assert all(key in findings.text for key in left)


def test_refused_signed_url_fails(servers, store, examine_bucket):
    def refuse_signed(peer, request):
        is_signed = "X-Amz-Signature" in request.target
        if is_signed:
            error(403, "AccessDenied")(peer, request)
        return is_signed

    tap = Tap(servers, store)
    tap.intercept = refuse_signed
    findings = examine_bucket(tap.address, store.bucket().name)
    assert findings.problems == [("FAIL", "bucket")]
    assert "signed URL fails: 403" in findings.about("bucket")


def test_wrong_key_wrong_bucket_and_wrong_endpoint_have_their_cures(servers, store, examine_bucket):
    name = store.bucket().name
    for findings, words in [
        (examine_bucket(store.address, name, AWS_SECRET_ACCESS_KEY="no"), "correct AWS_"),
        (examine_bucket(store.address, "absent"), "create the bucket"),
        (examine_bucket(f"me:hush@{servers.address()}", name), "`endpoint`"),
    ]:
        assert findings.problems == [("FAIL", "bucket")]
        assert words in findings.about("bucket")
        assert "hush" not in findings.text
