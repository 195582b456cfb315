"""A call that reaches the store after its gateway has lost the upload spoils nothing."""

import contextlib
import threading

import pytest

from harness import wait_until
from harness.samples import payload, summary
from harness.stores import error, operation

from .site import PART, Fleet


@contextlib.contextmanager
def late_call(fleet, upload, content):
    """The first gateway dies while it stores `content`, which arrives after the block."""
    sleeper, (paused, woken, arrived) = fleet.gateways[0], (threading.Event() for _ in range(3))

    def delay(peer, request):
        is_bytes = operation(request) == "part" or request.target.endswith("/0")
        if paused.is_set() or request.method != "PUT" or not is_bytes:
            return False
        request.body = peer.read_body(request.headers)
        sleeper.kill()
        paused.set()
        woken.wait(30)
        fleet.tap.forward(peer, request)
        arrived.set()
        return True

    fleet.tap.intercept = delay
    with upload.start_patch(0, len(content), content):
        assert paused.wait(20)
    yield
    woken.set()
    assert arrived.wait(20)


@pytest.mark.parametrize("store", ["seaweed", "azurite"])
def test_late_file_does_not_replace_the_one_that_was_judged(request, servers, tus_app, store):
    store = request.getfixturevalue(store)
    fleet = Fleet(servers, store, tus_app, 'checksum = "sha256"', tapped=True)
    upload = fleet.route.create(5)
    elsewhere = upload.via(fleet.gateways[1])
    with late_call(fleet, upload, b"stale"):
        assert elsewhere.patch(0, b"fresh", {"X-Answer": 500}).status == 500
    elsewhere.resume(b"fresh")
    assert fleet.route.received() == [summary(b"fresh")] * 2


@pytest.mark.parametrize("store", ["seaweed", "moto", "azurite"])
def test_late_part_neither_reaches_the_app_nor_blocks_the_upload(request, servers, tus_app, store):
    fleet = Fleet(servers, request.getfixturevalue(store), tus_app, tapped=True)
    fresh = payload(PART + 5)
    upload = fleet.route.create(len(fresh))
    elsewhere = upload.via(fleet.gateways[1])
    with late_call(fleet, upload, bytes(PART)):
        elsewhere.append(0, fresh[:PART])
    response = elsewhere.patch(PART, fresh[PART:])
    # Only moto lets a part replace another, as S3 does.
    if store == "moto":
        assert response.refusal == (409, "offset_mismatch")
        elsewhere.resume(fresh)
    fleet.route.delivered_once(fresh)
    assert fleet.bucket.open_uploads() == []


def test_file_takes_another_name_if_a_late_one_came_first(fleet_with):
    fleet = fleet_with(tapped=True)
    upload = fleet.route.create(5)
    with late_call(fleet, upload, b"stale"):
        pass
    upload.via(fleet.gateways[1]).append(0, b"fresh")
    fleet.route.delivered_once(b"fresh")
    assert len(fleet.bucket.objects()) == 2


def test_part_is_not_sent_again_while_another_gateway_may_have_the_upload(fleet_with):
    fleet, content = fleet_with(tapped=True, size=1), bytes(PART)
    upload = fleet.route.create(PART)

    def fail_from_the_first_part_on(peer, request):
        is_down = bool(fleet.tap.calls("part"))
        if is_down:
            error(500, "InternalError")(peer, request)
        return is_down

    def parts_after(writes):
        goal = len(fleet.tap.calls("put")) + writes
        wait_until(lambda: len(fleet.tap.calls("put")) >= goal, "tries to write the state")
        return len(fleet.tap.calls("part"))

    fleet.tap.intercept = fail_from_the_first_part_on
    with upload.start_patch(0, PART, content) as client:
        wait_until(lambda: fleet.tap.calls("part"), "the first try")
        # Seven tries outlast the lease, and two more outlast the pause between a part's tries.
        assert parts_after(7) == parts_after(2)
        fleet.tap.reset()
        assert client.response().status == 204
    fleet.route.delivered_once(content)
