"""A resumable upload belongs to the host that it was made on, on disk and in the bucket."""

import pytest

from resumable.tus import BYTES, TUS, Route, config

OWN, OTHER = {"Host": "a.test"}, {"Host": "b.test"}
PIECE = {"Upload-Concat": "partial"}
NOT_FOUND = (404, "not_found")


@pytest.fixture(params=["disk", "bucket"])
def route(request, servers, tus_app, fleet_with):
    """Only a.test has `authorize`. Every other host has the same path without it."""
    strict = '[[route]]\nhost = "a.test"\npath = "/files/{rest:path}"\nresumable = true\n'
    strict += 'authorize = "/authorize"\n'
    if request.param == "disk":
        return Route(servers.gateway(tus_app.address, config(top=strict)), tus_app)
    return fleet_with(top=f'{strict}store = "s3"\nresume_in = "store"\n', size=1).route


def test_upload_does_not_exist_through_another_host(route):
    upload = route.create(5, OWN)
    route.gateway.restart()
    assert upload.patch(0, b"WRONG", OWN | {"X-Verdict": 403}).status == 403
    assert upload.patch(0, b"WRONG", OTHER).refusal == NOT_FOUND
    as_post = BYTES | {"X-HTTP-Method-Override": "PATCH", "Upload-Offset": 0}
    assert upload.request("POST", OTHER | as_post, b"WRONG").refusal == NOT_FOUND
    assert upload.request("HEAD", OTHER).status == 404
    assert upload.request("DELETE", OTHER).refusal == NOT_FOUND

    upload.append(0, b"hello", {"Host": "A.Test.:8443"})
    route.delivered_once(b"hello")
    assert upload.answer(OTHER).refusal == NOT_FOUND
    assert upload.answer(OWN).status == 201


def test_pieces_are_joined_only_on_their_own_host(route):
    def join(host, *pieces):
        concat = {"Upload-Concat": "final;" + " ".join(piece.path for piece in pieces)}
        return route.gateway.request("POST", route.path, TUS | concat | host)

    first, second = (route.create(3, OWN | PIECE, content) for content in (b"one", b"two"))
    foreign = route.create(3, OTHER | PIECE, b"bad")
    assert join(OTHER, first, second).refusal == NOT_FOUND
    assert join(OWN, first, foreign).refusal == NOT_FOUND
    joined = join(OWN, first, second)
    route.delivered_once(b"onetwo")
    assert route.gateway.request("GET", joined.headers["location"], OTHER).refusal == NOT_FOUND


@pytest.mark.parametrize(("host", "status"), [("a.test", 200), ("localhost", 404)])
def test_loopback_names_are_one_host_unless_their_routes_differ(servers, tus_app, host, status):
    first = f'[[route]]\nhost = "{host}"\npath = "/files/{{rest:path}}"\nresumable = true\n'
    route = Route(servers.gateway(tus_app.address, config(top=first)), tus_app)
    upload = route.create(5, {"Host": "localhost"})
    for name in ("127.0.0.1:80", "[::1]"):
        assert upload.request("HEAD", {"Host": name}).status == status
    assert upload.request("HEAD", OTHER).status == 404
