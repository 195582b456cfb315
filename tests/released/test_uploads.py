"""One gateway begins resumable uploads, and another takes its place and finishes them."""

import shutil

import pytest

from fleet.site import PART, route_config
from harness.samples import payload, summary
from harness.stores import bucket_gateway
from resumable.tus import TUS, Route, config, metadata

from .versions import SECOND, TODAY, both_ways

TEXT = b"Stored by one release, and finished by another."
LARGE = payload(PART + 100)
NAMED = metadata(filename="note.txt", title="Q3")
CHECKSUM = 'checksum = "sha256"'


@pytest.fixture
def app(app_of):
    app = app_of(TODAY)
    shutil.rmtree(app.spool / "uploads", ignore_errors=True)
    return app


@pytest.fixture
def on_disk(servers, app):
    return lambda version: servers.gateway(app, config(CHECKSUM), program=version.program)


@pytest.fixture
def in_bucket(servers, app, seaweed):
    bucket, text = seaweed.bucket(), route_config(seaweed, CHECKSUM)
    return lambda version: bucket_gateway(
        servers, app, bucket, text, spool=app.spool, program=version.program
    )


def assert_uploads_outlive(gateway, app, successor):
    routes = [Route(gateway, app) for _ in range(5)]
    partial = routes[0].begin(TEXT, 20, NAMED)
    large = routes[1].begin(LARGE, PART + 20, NAMED)
    deferred = routes[2].create(None, NAMED)
    deferred.append(0, TEXT[:20])
    undelivered = routes[3].create(len(TEXT), NAMED)
    assert undelivered.patch(0, TEXT, {"X-Answer": 503}).status == 503
    accepted = routes[4].begin(TEXT, len(TEXT), NAMED)
    answer, secret = accepted.answer(), (gateway.spool / "secret").read_bytes()

    gateway.restart_as(successor.program)

    assert (gateway.spool / "secret").read_bytes() == secret
    offsets = [each.offset() for each in (partial, large, deferred, undelivered, accepted)]
    assert offsets == [20, PART + 20, 20, len(TEXT) - 1, len(TEXT)]
    partial.resume(TEXT)
    large.resume(LARGE)
    deferred.append(20, TEXT[20:], {"Upload-Length": len(TEXT)})
    undelivered.resume(TEXT)
    assert (accepted.answer().status, accepted.answer().body) == (201, answer.body)
    text = summary(TEXT)
    received = [route.received() for route in routes]
    assert received == [[text], [summary(LARGE)], [text], [text, text], [text]]
    for run in (route.runs()[-1] for route in routes):
        assert (run["filename"], run["fields"]) == ("note.txt", {"title": "Q3"})
        assert run["gateway_sha256"] == run["sha256"]


@both_ways("writer, reader")
def test_uploads_on_disk_are_finished(on_disk, app, writer, reader):
    assert_uploads_outlive(on_disk(writer), app, reader)


@both_ways("writer, reader", [SECOND])
def test_uploads_in_a_bucket_are_finished(in_bucket, app, writer, reader):
    assert_uploads_outlive(in_bucket(writer), app, reader)


@pytest.mark.parametrize("place", ["on_disk", "in_bucket"])
@both_ways("writer, reader", [SECOND])
def test_pieces_are_finished_and_joined(request, app, place, writer, reader):
    route, piece = Route(request.getfixturevalue(place)(writer), app), {"Upload-Concat": "partial"}
    whole, begun = route.begin(TEXT, len(TEXT), piece), route.begin(TEXT, 20, piece)
    route.gateway.restart_as(reader.program)
    begun.resume(TEXT)
    concat = {"Upload-Concat": f"final;{whole.path} {begun.path}"}
    assert route.gateway.request("POST", route.path, TUS | concat).status == 201
    route.delivered_once(TEXT * 2)
