"""Pieces that are sent side by side and then joined, on disk and in the bucket."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, wait_until
from harness.samples import payload
from harness.stores import failing
from resumable.clients import run_script, tus_js
from resumable.tus import EVENTS, TUS, UPLOADS, Route, Upload, config, metadata

from .site import PART

PIECE = {"Upload-Concat": "partial"}
PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + payload(100 * KIB)
CONTENT = payload(PART + 3 * MIB + 7)


@pytest.fixture(scope="module")
def local_app(module_servers):
    return module_servers.app("apps.resumable", middleware=True)


@pytest.fixture
def on_disk(servers, local_app):
    return lambda settings="", top="": Route(
        servers.gateway(local_app, config(settings, top)), local_app
    )


@pytest.fixture(params=["disk", "bucket"])
def route_with(request):
    if request.param == "disk":
        return request.getfixturevalue("on_disk")
    fleet_with = request.getfixturevalue("fleet_with")
    return lambda settings="": fleet_with(settings, size=1).route


def send_pieces(route, *contents):
    return [route.create(len(content), PIECE, content) for content in contents]


def join(route, pieces, headers=None, query=""):
    concat = {"Upload-Concat": "final;" + " ".join(piece.path for piece in pieces)}
    return route.gateway.request("POST", route.path + query, TUS | concat | (headers or {}))


def test_pieces_become_one_file_with_the_metadata_of_the_join(route_with):
    route = route_with('checksum = "sha256"')
    pieces = send_pieces(route, b"", CONTENT[:5], b"", CONTENT[5:-9], CONTENT[-9:], b"")
    assert route.runs() == []
    head = pieces[1].request("HEAD").headers
    assert (head["upload-offset"], head["upload-concat"]) == ("5", "partial")

    response = join(route, pieces, metadata(filename="a.bin", title="Q3"), "?album=7")
    assert response.status == 201
    run = route.delivered_once(CONTENT)
    assert (run["filename"], run["fields"], run["query"]) == ("a.bin", {"title": "Q3"}, "album=7")
    assert run["gateway_sha256"] == run["sha256"]

    joined = Upload(route.gateway, response.headers["location"])
    head = joined.request("HEAD").headers
    assert head["upload-offset"] == head["upload-length"] == str(len(CONTENT))
    assert head["upload-concat"].startswith("final;")
    assert joined.answer().json()["run"] == 1
    assert joined.patch(0, b"x").status == 403
    assert joined.id not in str(pieces[0].answer().headers)
    route.gateway.wait_for_metric(EVENTS, 1, event="created")


def test_tus_js_client_uploads_in_parallel(route_with, tmp_path):
    route, source = route_with("max_uploads_per_client = 2"), tmp_path / "source"
    source.write_bytes(CONTENT)
    url = tus_js(route.gateway.url + route.path, source, parallelUploads=4)
    assert route.delivered_once(CONTENT)["filename"] == "talk.bin"
    assert route.gateway.request("GET", url.removeprefix(route.gateway.url)).json()["run"] == 1


def test_uppy_uploads_in_parallel(route_with, tmp_path):
    route, source = route_with('allow_extensions = ["png"]'), tmp_path / "a.png"
    source.write_bytes(PNG)
    options = json.dumps({"parallelUploads": 3})
    outcome = run_script("uppy-upload.js", route.gateway.url + route.path, options, source)
    assert outcome == {"arrived": ["a.png"], "errors": []}
    route.delivered_once(PNG)


def test_repeated_joins_run_the_endpoint_once(route_with):
    route = route_with()
    pieces = send_pieces(route, b"abc", b"def")
    with ThreadPoolExecutor(4) as pool:
        responses = [*pool.map(lambda _: join(route, pieces), range(4)), join(route, pieces)]
    assert {response.status for response in responses} == {201}
    assert len({response.headers["location"] for response in responses}) == 1
    route.delivered_once(b"abcdef")


def test_join_is_repeated_after_the_endpoint_failed(route_with):
    route = route_with()
    pieces = send_pieces(route, b"abc", b"def")
    assert join(route, pieces, {"X-Answer": 503}).status == 503
    assert [piece.offset() for piece in pieces] == [3, 3]
    assert join(route, pieces).status == 201
    first, second = route.runs()
    assert first["headers"]["spoolgate-upload-id"] == second["headers"]["spoolgate-upload-id"]


def test_refusal_by_the_endpoint_is_the_answer_to_each_join(route_with):
    route = route_with()
    pieces = send_pieces(route, b"abc", b"def")
    assert join(route, pieces, {"X-Answer": 422}).status == 422
    assert join(route, pieces).status == 422
    route.delivered_once(b"abcdef")


def test_piece_makes_only_one_file(route_with):
    route = route_with()
    first, second, third = send_pieces(route, b"abc", b"def", b"ghi")
    assert join(route, [first, second]).status == 201
    for pieces in ([first, third], [third, second], [second, first], [first]):
        assert join(route, pieces).refusal == (400, "bad_request")
    assert join(route, [first, second], metadata(title="new")).refusal == (400, "bad_request")
    route.delivered_once(b"abcdef")


@pytest.mark.parametrize(
    ("key", "code"), [("max_body", "body_too_large"), ("max_file", "file_too_large")]
)
def test_limit_holds_for_each_piece_and_for_their_sum(route_with, key, code):
    route = route_with(f"{key} = 100")
    assert route.post(101, PIECE).refusal == (413, code)
    pieces = send_pieces(route, bytes(60), bytes(41), bytes(40))
    assert join(route, pieces[:2]).refusal == (413, code)
    assert join(route, pieces[::2]).status == 201
    route.delivered_once(bytes(100))


def test_type_and_name_are_those_of_the_joined_file(route_with):
    route = route_with('allow_types = ["image/png"]\nallow_extensions = ["png"]')
    pieces, name = send_pieces(route, PNG[:3], PNG[3:]), metadata(filename="a.png")
    assert join(route, pieces, metadata(filename="a.exe")).refusal == (415, "type_not_allowed")
    assert join(route, pieces, name).status == 201

    pieces = send_pieces(route, b"\x7fE", b"LF" + bytes(100), PNG)
    assert join(route, pieces, name).refusal == (415, "type_not_allowed")
    assert [piece.request("HEAD").status for piece in pieces] == [404] * 3
    assert route.delivered_once(PNG)["detected_type"] == "image/png"


def test_authorize_is_asked_about_the_whole_length(route_with):
    route = route_with('authorize = "/authorize"')
    pieces = send_pieces(route, b"abc", b"def")
    assert join(route, pieces, {"X-Verdict": 401}).status == 401
    assert join(route, pieces, {"X-Quota": 5}).refusal == (413, "body_too_large")
    assert join(route, pieces, {"X-Quota": 6}).status == 201


def test_piece_that_is_never_joined_expires(route_with):
    [piece] = send_pieces(route_with('resume_for = "1s"'), b"abc")
    piece.gateway.wait_for_metric(EVENTS, 1, event="expired")
    assert piece.request("HEAD").status == 404


def test_bad_join_is_refused_and_costs_no_piece(on_disk):
    route = on_disk()
    good, unfinished = send_pieces(route, b"abc")[0], route.create(3, PIECE)
    [foreign] = send_pieces(Route(route.gateway, route.app), b"abc")
    many = [Upload(route.gateway, f"{UPLOADS}{number:032x}") for number in range(100)]
    for others in ([good], [unfinished], [foreign], [route.begin(b"abc", 2)], many):
        assert join(route, [good, *others]).refusal == (400, "bad_request")
    assert join(route, [good, many[0]]).refusal == (404, "not_found")
    for value in ["", "final", "final;", "Partial", "final;/files/1", "final;\xe9"]:
        assert route.post(3, {"Upload-Concat": value}).refusal == (400, "bad_request")
    assert join(route, [good]).status == 201
    route.delivered_once(b"abc")


def test_pieces_count_against_the_quota_and_a_join_needs_room_for_one_more(servers):
    app = servers.app("apps.resumable", middleware=True)
    route = Route(servers.gateway(app, config(top='[spool]\nmax_size = "410KiB"')), app)
    pieces = send_pieces(route, *[bytes(100 * KIB)] * 3)
    assert route.post(200 * KIB, PIECE).refusal == (507, "spool_full")
    assert join(route, pieces).status == 201
    route.delivered_once(bytes(300 * KIB))
    route.gateway.wait_for_metric("spoolgate_spool_bytes", 0)


def test_join_that_fails_at_its_first_piece_leaves_no_file(fleet_with):
    fleet = fleet_with(tapped=True, size=1, table='retry_for = "100ms"')
    pieces = send_pieces(fleet.route, b"abc", b"def")
    before = fleet.bucket.objects()
    fleet.tap.intercept = failing(500, "InternalError", "head")
    assert join(fleet.route, pieces).refusal == (503, "store_unavailable")
    assert fleet.bucket.objects() == before
    fleet.tap.reset()
    assert join(fleet.route, pieces).status == 201
    fleet.route.delivered_once(b"abcdef")


def test_join_that_broke_off_goes_on_at_another_gateway(fleet_with):
    fleet = fleet_with(tapped=True, table='retry_for = "100ms"')
    pieces = send_pieces(fleet.route, CONTENT[:100], CONTENT[100:])
    fleet.tap.intercept = failing(500, "InternalError", "part")
    assert join(fleet.route, pieces).refusal == (503, "store_unavailable")
    wait_until(lambda: fleet.state(pieces[0])["record"]["answer"], "the first piece to be taken")
    fleet.tap.reset()
    elsewhere = Route(fleet.gateways[1], fleet.route.app, fleet.route.tag)
    assert join(elsewhere, pieces).status == 201
    fleet.route.delivered_once(CONTENT)
