"""R2 and Google Cloud Storage, through mocks of how they differ from S3."""

import pytest
from botocore.exceptions import ClientError
from botocore.handlers import add_expect_header

from doctor.examine import examine
from harness import MIB, wait_until
from harness.clouds import R2, GoogleCloud
from harness.samples import summary
from harness.stores import client_for, isolated

from .site import PART, SECRET, Site, content_of, route

ROUTES = (
    route("s3")
    + route("large", 'max_body = "100GiB"')
    + route("unlimited", 'max_body = "unlimited"')
)


@pytest.fixture
def r2(servers, moto):
    return R2(servers, moto)


@pytest.fixture
def google(servers, moto):
    return GoogleCloud(servers, moto)


@pytest.mark.parametrize(
    ("lane", "framing", "part"),
    [
        ("s3", "chunked", PART),
        ("unlimited", "length", PART),
        ("large", "chunked", 11 * MIB),
        ("unlimited", "chunked", 32 * MIB),
    ],
)
def test_equal_parts_are_large_enough_for_all_that_the_body_may_be(
    servers, r2, app, lane, framing, part
):
    site = Site(servers, r2, app, ROUTES, direct=True, s3="equal_parts = true")
    content = content_of(part + 1)
    assert site.upload(f"/{lane}/read", content, framing=framing).json() == summary(content)
    assert sorted(r2.sizes("part")) == [1, part]
    assert not r2.refused


def test_r2_takes_a_write_again_after_its_answer_was_lost(servers, r2, app):
    def lose_the_first_answer(peer, request):
        r2.intercept = lambda peer, request: False
        r2.forward(peer, request)
        raise EOFError

    site, content = Site(servers, r2, app, direct=True), content_of(MIB)
    # The second try has to come within this time of the first.
    r2.write_interval = 4
    r2.intercept = lose_the_first_answer
    assert site.upload("/s3/read", content).json() == summary(content)
    assert set(r2.refused) == {"TooManyRequests"}


def test_mock_of_r2_refuses_unequal_parts(r2):
    client = client_for(r2.address)
    client.meta.events.unregister("before-call.s3", add_expect_header)  # A tap sends no 100.
    where = {"Bucket": r2.bucket().name, "Key": "a"}
    where["UploadId"] = client.create_multipart_upload(**where)["UploadId"]
    parts = []
    for number, size in enumerate([5 * MIB, 6 * MIB, 1], 1):
        part = client.upload_part(**where, PartNumber=number, Body=bytes(size))
        parts.append({"PartNumber": number, "ETag": part["ETag"]})
    with pytest.raises(ClientError, match="InvalidPart"):
        client.complete_multipart_upload(**where, MultipartUpload={"Parts": parts})
    assert r2.refused == ["InvalidPart"]


def test_objects_leave_a_store_that_has_no_bulk_deletion(servers, google, app):
    site = Site(servers, google, app, direct=True, s3='retain = "1s"\nretry_for = 0')
    for content in [content_of(PART + 1), b"small"]:
        assert site.upload("/s3/read", content).json() == summary(content)
        wait_until(lambda: not site.bucket.objects(), "the object to be deleted")
    assert google.refused == ["NotImplemented"]
    assert "cannot delete" not in site.gateway.log


def test_doctor_is_content_with_a_store_that_has_no_bulk_deletion(servers, google, app):
    bucket = google.bucket()
    with isolated():
        config, env = route("s3") + bucket.table(), google.credentials | SECRET
        assert examine(servers, app.address, config, env=env).problems == []
    assert google.refused == ["NotImplemented"]
    assert bucket.objects() == []
