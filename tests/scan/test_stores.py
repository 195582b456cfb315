"""Plain and resumable uploads in each store."""

import pytest

from fleet.site import SECRET, start_app
from harness import FORM_HEADERS, KIB, MIB, file, form, wait_until
from harness.clamd import MALWARE, Clamd
from harness.samples import payload
from harness.stores import bucket_gateway
from resumable.tus import EVENTS, TUS, Route, config, metadata

from .site import FOUND, NOT_SCANNED, UNAVAILABLE, blamed, infected

NAMED = metadata(filename="a.bin")


@pytest.fixture(scope="module")
def clamd(module_servers):
    return Clamd(module_servers, MaxFileSize="10M")


@pytest.fixture(scope="module")
def remote_app(module_servers):
    return start_app(module_servers)


@pytest.fixture(
    scope="module", params=["disk", "seaweed disk", "seaweed store", "azurite store"], name="place"
)
def gateway_and_bucket(request, module_servers, clamd):
    settings = f'scan = "{clamd.address}"\nspool_threshold = 1\n'
    if request.param == "disk":
        app = module_servers.app("apps.resumable", middleware=True)
        return module_servers.gateway(app, config(settings)), app, None
    kind, resume_in = request.param.split()
    store, app = request.getfixturevalue(kind), request.getfixturevalue("remote_app")
    bucket = store.bucket()
    text = config(f'{settings}store = "{store.spelling}"\nresume_in = "{resume_in}"')
    return bucket_gateway(module_servers, app.address, bucket, text, env=SECRET), app, bucket


@pytest.fixture
def route(place):
    return Route(*place[:2])


@pytest.fixture
def nothing_is_left(place, route):
    """Call it to see that the test has added nothing to the store, and has not run the app."""
    gateway, _, bucket = place

    def kept():
        return {*route.stored(), *gateway.spooled(), *(bucket.objects() if bucket else ())}

    before = kept()

    def check():
        wait_until(lambda: kept() <= before, "the files to be removed")
        assert route.runs() == []

    return check


def join(route, *contents):
    pieces = [route.create(len(it), {"Upload-Concat": "partial"}, it) for it in contents]
    concat = {"Upload-Concat": "final;" + " ".join(piece.path for piece in pieces)}
    return lambda: route.gateway.request("POST", route.path, TUS | concat | NAMED)


def test_plain_upload(route, nothing_is_left):
    def post(content):
        body = form(file("other", "b.bin", b"a good file"), file("file", "a.bin", content))
        return route.gateway.request("POST", route.path, FORM_HEADERS, body)

    response = post(infected(9 * MIB))
    assert (response.refusal, blamed(response)) == (FOUND, ("file", "a.bin"))
    nothing_is_left()
    assert post(payload(MIB)).status == 201
    route.delivered_once(payload(MIB))


def test_signature_that_spans_two_requests_is_found(route, nothing_is_left):
    content = infected(MIB)
    upload = route.begin(content, MIB - 20, NAMED)
    response = upload.patch(MIB - 20, content[-20:])
    assert (response.refusal, blamed(response)) == (FOUND, ("file", "a.bin"))
    assert upload.request("HEAD").status == 404
    nothing_is_left()


def test_upload_in_one_request_and_its_metadata_are_scanned(route, nothing_is_left):
    assert route.post(KIB, NAMED, infected(KIB)).refusal == FOUND
    response = route.post(KIB, metadata(note=MALWARE.decode()), payload(KIB))
    assert (response.refusal, blamed(response)) == (FOUND, ("note", None))
    nothing_is_left()


def test_signature_that_spans_two_pieces_is_found(route, nothing_is_left):
    content = infected(100 * KIB)
    assert join(route, content[:-20], content[-20:])().refusal == FOUND
    nothing_is_left()


def test_upload_that_clamd_does_not_read_is_removed(route, nothing_is_left):
    upload = route.create(10 * MIB + 1)
    assert upload.patch(0, bytes(10 * MIB + 1)).refusal == NOT_SCANNED
    nothing_is_left()


def test_uploads_keep_their_bytes_while_clamd_is_down(route, clamd):
    content, joined = payload(MIB), Route(route.gateway, route.app)
    deferred = route.gateway.metric(EVENTS, event="deferred")
    upload, finish = route.create(MIB), join(joined, content[:KIB], content[KIB:])
    clamd.kill()
    try:
        assert upload.patch(0, content).refusal == UNAVAILABLE
        assert finish().refusal == UNAVAILABLE
    finally:
        clamd.start()
    assert route.gateway.metric(EVENTS, event="deferred") == deferred + 2
    assert (upload.offset(), route.runs(), joined.runs()) == (MIB - 1, [], [])
    upload.resume(content)
    assert finish().status == 201
    route.delivered_once(content)
    joined.delivered_once(content)
