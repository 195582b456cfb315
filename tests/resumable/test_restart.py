"""Uploads outlast a reload, a restart and kill -9."""

import pytest

from harness import KIB, MIB, wait_until
from harness.command import begin_shutdown, reload
from harness.samples import payload, summary

from .tus import checksum, config, metadata

CONTENT = payload(300 * KIB)
SIZE = len(CONTENT)


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_acknowledged_offset_and_metadata_outlast_the_process(route, stop):
    upload = route.begin(CONTENT, 123_457, metadata(filename="a.bin"))
    getattr(route.gateway, stop)()
    route.gateway.start()
    assert upload.offset() == 123_457
    upload.resume(CONTENT)
    assert route.delivered_once(CONTENT)["filename"] == "a.bin"


def test_running_patch_is_saved_as_it_goes(route):
    upload = route.create(SIZE)
    with upload.stall(CONTENT, 123_457):
        wait_until(lambda: upload.state()["offset"] == 123_457, "a checkpoint")
        route.gateway.restart()
    assert upload.offset() == 123_457
    upload.resume(CONTENT)
    route.delivered_once(CONTENT)


def test_unverified_bytes_do_not_outlast_a_crash(route):
    upload, later = route.create(SIZE), route.create(SIZE)
    unverified = upload.stall(bytes(SIZE), 123_457, checksum(CONTENT))
    with unverified, later.stall(CONTENT, 1000) as client:
        # A PATCH with no checksum is the clock: the first one would have been saved by now too.
        wait_until(lambda: later.state()["offset"] == 1000, "a checkpoint")
        client.send(CONTENT[1000:2000])
        wait_until(lambda: later.state()["offset"] == 2000, "another checkpoint")
        route.gateway.restart()
    assert upload.offset() == 0
    upload.append(0, CONTENT)
    route.delivered_once(CONTENT)


def test_finished_upload_stays_finished_after_a_crash(route):
    upload = route.begin(CONTENT, SIZE)
    route.gateway.restart()
    assert upload.offset() == SIZE
    assert upload.patch(0, CONTENT).refusal == (409, "offset_mismatch")
    assert upload.answer().json()["run"] == 1
    route.delivered_once(CONTENT)


def test_crash_in_mid_delivery_repeats_it_with_the_same_id(route):
    upload = route.create(SIZE)
    with upload.start_patch(0, SIZE, CONTENT, {"X-Hold": 1}):
        wait_until(route.runs, "the endpoint to run")
        route.gateway.restart()
    route.release()
    assert upload.offset() == SIZE - 1
    upload.resume(CONTENT)
    assert route.received() == [summary(CONTENT)] * 2
    assert {run["headers"]["spoolgate-upload-id"] for run in route.runs()} == {upload.id}


def test_shutdown_waits_for_a_delivery_whose_client_has_left(route):
    upload = route.create(SIZE)
    with upload.start_patch(0, SIZE, CONTENT, {"X-Hold": 1}):
        wait_until(route.runs, "the endpoint to run")
    begin_shutdown(route.gateway)
    route.release()
    assert route.gateway.wait() == 0
    route.gateway.start()
    assert upload.offset() == SIZE


def test_patch_that_a_shutdown_cuts_off_can_be_resumed(route_with):
    route = route_with(top='shutdown_timeout = "200ms"')
    upload = route.begin(CONTENT, 1000)
    with upload.start_patch(1000, SIZE - 1000, CONTENT[1000:2000]):
        wait_until(lambda: upload.data.stat().st_size == 2000, "the bytes to be written")
        route.gateway.terminate()
    route.gateway.start()
    assert upload.offset() in (1000, 2000)
    upload.resume(CONTENT)
    route.delivered_once(CONTENT)


def test_reload_leaves_a_running_patch_alone_and_it_can_still_be_taken_over(route):
    running, stalled = route.create(SIZE), route.create(SIZE)
    with running.stall(CONTENT, 1000) as client, stalled.stall(CONTENT, 1000):
        route.gateway.write_config(config().replace('name = "files"', 'name = "renamed"'))
        assert reload(route.gateway)
        client.send(CONTENT[1000:])
        assert client.response().status == 204
        stalled.resume(CONTENT)
    assert route.received() == [summary(CONTENT)] * 2


@pytest.mark.parametrize(
    ("setting", "refusal"),
    [
        ("max_file = 1000", (413, "file_too_large")),
        ('allow_types = ["image/*"]', (415, "type_not_allowed")),
    ],
)
def test_reloaded_limits_apply_to_an_upload_under_way(route, setting, refusal):
    upload = route.begin(CONTENT, SIZE - 1)
    route.gateway.write_config(config(setting))
    assert reload(route.gateway)
    assert upload.patch(SIZE - 1, CONTENT[-1:]).refusal == refusal
    assert route.runs() == []


def test_upload_outlasts_a_config_that_lacked_its_route_for_a_while(route):
    content = payload(2 * MIB)
    upload = route.begin(content, len(content) - 1)
    route.gateway.write_config("")
    assert reload(route.gateway)
    assert upload.patch(len(content) - 1, content[-1:]).status >= 400
    route.gateway.write_config(config())
    assert reload(route.gateway)
    upload.append(len(content) - 1, content[-1:])
    route.delivered_once(content)
