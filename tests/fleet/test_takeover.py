"""One writer and one delivery for an upload in the bucket, whatever becomes of a gateway."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from harness.clouds import GoogleCloud
from harness.samples import payload
from harness.stores import failing, operation

from .site import PART, Fleet

CONTENT = payload(PART + 5000)


def stall(fleet, upload, size):
    """A PATCH at the first gateway, which has taken `size` bytes of it and waits for more."""
    client = upload.start_patch(0, len(CONTENT), CONTENT[:size])
    fleet.gateways[0].wait_for_metric("spoolgate_spool_bytes", size % PART)
    return client


def test_stalled_request_gives_way_to_one_at_another_gateway_and_keeps_its_bytes(fleet_with):
    fleet = fleet_with()
    upload = fleet.route.create(len(CONTENT))
    with stall(fleet, upload, 1000) as client:
        elsewhere = upload.via(fleet.gateways[1])
        assert elsewhere.offset() == 1000
        assert client.response().refusal == (423, "upload_locked")
    elsewhere.resume(CONTENT)
    fleet.route.delivered_once(CONTENT)


def test_running_request_saves_its_parts_before_its_gateway_dies(fleet_with):
    fleet = fleet_with()
    upload = fleet.route.create(len(CONTENT))
    with stall(fleet, upload, PART + 1000):
        wait_until(lambda: fleet.state(upload)["record"]["offset"] == PART, "a checkpoint")
        fleet.gateways[0].kill()
    elsewhere = upload.via(fleet.gateways[1])
    assert elsewhere.offset() == PART
    elsewhere.resume(CONTENT)
    fleet.route.delivered_once(CONTENT)


def test_gateway_that_wakes_late_writes_nothing(fleet_with):
    fleet = fleet_with()
    (sleeper, other), fresh = fleet.gateways, payload(len(CONTENT), seed=1)
    upload = fleet.route.create(len(CONTENT))
    with stall(fleet, upload, PART - 10) as client:
        sleeper.signal(signal.SIGSTOP)
        client.send(CONTENT[PART - 10 :])
        upload.via(other).append(0, fresh[:-1])
        sleeper.signal(signal.SIGCONT)
        assert client.response().refusal == (423, "upload_locked")
    assert upload.offset() == len(fresh) - 1
    upload.resume(fresh)
    fleet.route.delivered_once(fresh)


def test_gateway_that_wakes_late_delivers_nothing(fleet_with):
    # The other gateway waits this time out, and then has to deliver within it.
    fleet = fleet_with('response_timeout = "4s"', tapped=True)
    (sleeper, other), paused = fleet.gateways, threading.Event()

    def pause_at_the_last_write_before_the_delivery(peer, request):
        if operation(request) != "put" or not request.target.endswith("state.json"):
            return False
        if paused.is_set():
            return False
        response = fleet.tap.forward(peer, request)
        if (fleet.state(upload)["holder"] or {}).get("delivery"):
            sleeper.signal(signal.SIGSTOP)
            paused.set()
        peer.respond(response.status, {"ETag": response.headers.get("etag", "")}, response.body)
        return True

    upload = fleet.route.begin(b"abcdef", 3)
    fleet.tap.intercept = pause_at_the_last_write_before_the_delivery
    with upload.start_patch(3, 3, b"def") as client:
        assert paused.wait(20)
        upload.via(other).resume(b"abcdef")
        sleeper.signal(signal.SIGCONT)
        assert client.response().refusal == (423, "upload_locked")
    fleet.route.delivered_once(b"abcdef")


def test_running_delivery_is_not_taken_over_even_if_its_gateway_is_silent(fleet_with):
    fleet = fleet_with(tapped=True)
    sleeper, other = fleet.gateways
    upload = fleet.route.create(3)
    with upload.start_patch(0, 3, b"abc", {"X-Hold": 1}) as client, ThreadPoolExecutor() as pool:
        wait_until(fleet.route.runs, "the endpoint to start")
        sleeper.signal(signal.SIGSTOP)
        fleet.tap.reset()
        repeat = pool.submit(upload.via(other).patch, 2, b"c")
        # It looks five times a second, so this is well past the silence that ends a lease.
        wait_until(lambda: len(fleet.tap.calls("get")) > 30, "the other gateway to keep waiting")
        fleet.route.release()
        sleeper.signal(signal.SIGCONT)
        assert (client.response().status, repeat.result().status) == (204, 204)
    fleet.route.delivered_once(b"abc")


def test_the_same_last_request_at_every_gateway_runs_the_endpoint_once(fleet_with):
    fleet = fleet_with(size=3)
    upload = fleet.route.begin(b"abcdef", 3)
    with ThreadPoolExecutor(6) as pool:
        copies = [upload.via(gateway) for gateway in fleet.gateways * 2]
        statuses = set(pool.map(lambda copy: copy.patch(3, b"def").status, copies))
    assert 204 in statuses
    assert statuses <= {204, 423}
    fleet.route.delivered_once(b"abcdef")


@pytest.mark.parametrize("kind", ["rclone", "google"])
def test_store_that_ignores_conditions_keeps_the_gateway_from_starting(
    servers, tus_app, moto, rclone, kind
):
    store = GoogleCloud(servers, moto) if kind == "google" else rclone
    with pytest.raises(AssertionError, match=r"cannot use resume_in .* ignores If-Match"):
        Fleet(servers, store, tus_app)


def test_store_that_is_down_at_the_start_is_tried_before_the_first_upload(fleet_with):
    fleet = fleet_with(tapped=True, size=1, table='retry_for = "100ms"')
    fleet.tap.intercept = failing(500, "InternalError", "put")
    fleet.gateways[0].restart()
    assert "cannot try the object store's conditional writes yet" in fleet.gateways[0].log
    assert fleet.route.post(3).refusal == (503, "store_unavailable")
    fleet.tap.reset()
    fleet.route.create(3).append(0, b"abc")
    fleet.route.delivered_once(b"abc")
