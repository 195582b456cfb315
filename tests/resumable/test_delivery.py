"""What happens once the last byte is in."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, wait_until
from harness.samples import payload, summary

from .tus import metadata

CONTENT = payload(300 * KIB)
SIZE = len(CONTENT)


def test_endpoint_gets_the_first_target_the_last_credentials_and_the_upload_id(route):
    upload = route.create(SIZE, {"Authorization": "old", "Cookie": "a=old"}, query="?album=a%20b")
    upload.append(0, CONTENT, {"Authorization": "new", "Spoolgate-Upload-Id": "the client's"})
    run = route.delivered_once(CONTENT)
    headers = run["headers"]
    assert run["query"] == "album=a%20b"
    assert (headers["authorization"], headers.get("cookie")) == ("new", None)
    assert headers["spoolgate-upload-id"] == upload.id
    assert headers["content-type"].startswith("multipart/form-data; boundary=")
    assert not [name for name in headers if name.startswith(("tus-", "upload-"))]


def test_app_without_the_middleware_gets_a_plain_upload(servers, route_with):
    route = route_with(app=servers.app("apps.resumable"))
    upload = route.begin(CONTENT, 1000, metadata(filename="a.bin", title="Q3"))
    upload.resume(CONTENT)
    run = route.delivered_once(CONTENT)
    assert (run["filename"], run["fields"]) == ("a.bin", {"title": "Q3"})
    assert run["headers"]["spoolgate-upload-id"] == upload.id
    assert route.gateway.metric("spoolgate_handoffs_total", kind="replay") == 1


def test_move_to_keeps_the_inode_and_the_spool_lets_go_of_it(servers, route):
    destination = servers.directory() / "kept.bin"
    upload = route.begin(CONTENT, 1000)
    inode = upload.data.stat().st_ino
    upload.resume(CONTENT, {"X-Move-To": destination})
    route.gateway.wait_for_empty_spool()
    assert (destination.stat().st_ino, destination.stat().st_nlink) == (inode, 1)
    assert destination.read_bytes() == CONTENT


def test_get_gives_the_answer_of_the_app_without_its_cookies(route):
    upload = route.create(SIZE)
    assert upload.answer().refusal == (409, "upload_unfinished")
    upload.append(0, CONTENT)
    answer = upload.answer()
    assert (answer.status, answer.json()["run"]) == (201, 1)
    assert answer.headers["content-type"] == "application/json"
    assert answer.headers["location"] == "/stored"
    assert "set-cookie" not in answer.headers


def test_answer_too_large_to_keep_leaves_its_status(route):
    upload = route.create(5, {"X-Padding": MIB}, b"hello")
    answer = upload.answer()
    assert (answer.status, answer.body) == (201, b"")
    route.delivered_once(b"hello")


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_repeated_last_patch_does_not_run_the_endpoint_again(route, framing):
    upload = route.begin(CONTENT, 1000)
    for offset in [1000, 1000, SIZE - 1, SIZE]:
        upload.append(offset, CONTENT[offset:], framing=framing)
    assert upload.patch(0, CONTENT, framing=framing).refusal == (409, "offset_mismatch")
    assert upload.patch(1000, b"short", framing=framing).refusal == (409, "offset_mismatch")
    assert upload.patch(SIZE, b"more", framing=framing).refusal == (409, "offset_mismatch")
    assert upload.offset() == SIZE
    route.delivered_once(CONTENT)


def test_last_request_waits_for_an_app_that_restarts(route_with, own_app):
    route = route_with(app=own_app)
    upload = route.create(SIZE)
    own_app.terminate()
    with ThreadPoolExecutor(1) as pool:
        last = pool.submit(upload.patch, 0, CONTENT)
        route.gateway.wait_for_metric("spoolgate_waiting_requests", 1)
        own_app.start()
        assert last.result().status == 204
    route.delivered_once(CONTENT)


def test_app_that_is_down_costs_one_byte(route_with, own_app):
    route = route_with("wait_for_app = false", app=own_app)
    upload = route.create(SIZE)
    own_app.kill()
    assert upload.patch(0, CONTENT).refusal == (502, "upstream_unavailable")
    assert upload.offset() == SIZE - 1
    assert upload.answer().refusal == (409, "upload_unfinished")
    own_app.start()
    upload.append(SIZE - 1, CONTENT[-1:])
    route.delivered_once(CONTENT)


def test_app_that_dies_in_mid_delivery_loses_nothing(route_with, own_app):
    route = route_with(app=own_app)
    upload = route.create(SIZE)
    assert upload.patch(0, CONTENT, {"X-Crash": 1}).refusal == (502, "upstream_unavailable")
    own_app.restart()
    upload.append(SIZE - 1, CONTENT[-1:])
    route.delivered_once(CONTENT)


@pytest.mark.parametrize(
    ("answer", "status"),
    [(500, 500), (503, 503), (401, 401), (403, 403), (408, 423), (429, 423), (303, 424)],
)
def test_passing_refusal_keeps_the_bytes_for_a_repeat_with_the_same_id(route, answer, status):
    upload = route.create(SIZE)
    assert upload.patch(0, CONTENT, {"X-Answer": answer}).status == status
    assert upload.offset() == SIZE - 1
    # The byte is there already, so what the client sends for it is not stored.
    upload.append(SIZE - 1, bytes([CONTENT[-1] ^ 1]))
    assert route.received() == [summary(CONTENT)] * 2
    assert {run["headers"]["spoolgate-upload-id"] for run in route.runs()} == {upload.id}


@pytest.mark.parametrize("status", [400, 409, 422])
def test_other_4xx_is_final_and_is_repeated_without_the_app(route, status):
    upload = route.create(SIZE)
    first = upload.patch(0, CONTENT, {"X-Answer": status})
    assert upload.offset() == SIZE - 1
    for response in [first, upload.patch(SIZE - 1, CONTENT[-1:]), upload.answer()]:
        assert (response.status, response.json()["run"]) == (status, 1)
    assert not upload.data.exists()
    route.delivered_once(CONTENT)


def test_app_that_is_too_slow_leaves_the_upload_unfinished(route_with):
    route = route_with('response_timeout = "1s"')
    upload = route.create(SIZE)
    assert upload.patch(0, CONTENT, {"X-Hold": 1}).refusal == (504, "upstream_timeout")
    route.release()
    assert upload.offset() == SIZE - 1


def test_repeat_waits_for_a_run_that_timed_out(route_with):
    # The probes and the repeat have to be answered within this time.
    route = route_with('response_timeout = "4s"')
    upload = route.create(SIZE)
    assert upload.patch(0, CONTENT, {"X-Hold": 1}).status == 504
    with ThreadPoolExecutor() as pool:
        repeat = pool.submit(upload.patch, SIZE - 1, CONTENT[-1:])
        wait_until(lambda: len(route.gateway.spooled()) == 2, "the repeat to get ready")
        assert len(route.runs()) == 1
        route.release()
        assert repeat.result().status == 204
    assert len(route.runs()) == 2


def test_file_that_the_endpoint_moved_before_it_failed_comes_again(servers, route):
    upload = route.create(SIZE)
    headers = {"X-Move-To": servers.directory() / "kept.bin", "X-Answer": 500}
    assert upload.patch(0, CONTENT, headers).status == 500
    upload.append(SIZE - 1, CONTENT[-1:])
    assert route.received() == [summary(CONTENT)] * 2


def test_file_that_the_endpoint_edited_before_it_failed_is_not_delivered_as_the_upload(route):
    upload = route.create(SIZE)
    assert upload.patch(0, CONTENT, {"X-Edit": 1, "X-Answer": 500}).status == 500
    upload.resume(CONTENT)
    assert route.received() == [summary(CONTENT)] * 2


@pytest.mark.parametrize("leave", ["close", "reset"])
def test_delivery_goes_on_when_the_client_leaves(route, leave):
    upload = route.create(SIZE)
    client = upload.start_patch(0, SIZE, CONTENT, {"X-Hold": 1})
    wait_until(route.runs, "the endpoint to run")
    getattr(client, leave)()
    with upload.start_patch(0, SIZE, b"", {"Expect": "100-continue"}) as repeat:
        assert upload.answer().refusal == (409, "upload_unfinished")
        route.release()
        assert repeat.response().status == 100
        repeat.send(CONTENT)
        assert repeat.response().status == 204
    route.delivered_once(CONTENT)
    assert upload.answer().status == 201
