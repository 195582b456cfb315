"""An upload that found no place under `max_uploads` waits for one in its next HEAD."""

import select

import pytest

from harness import request_bytes, wait_until

from .tus import TUS

CONTENT = b"0123456789"
ONE_AT_ONCE = "max_uploads_per_client = 1"
NO_PLACE = (423, "too_many_uploads")


def turned_away(route):
    upload = route.create(len(CONTENT))
    assert upload.patch(0, CONTENT).refusal == NO_PLACE
    return upload


def start_head(upload):
    client = upload.gateway.connect()
    client.send(request_bytes("HEAD", upload.path, TUS))
    return client


def finish(running):
    running.send(CONTENT[1:])
    assert running.response().status == 204


@pytest.mark.parametrize("limit", [ONE_AT_ONCE, "max_uploads = 1"])
def test_head_waits_for_a_place_and_keeps_it_for_the_patch(route_with, limit):
    route = route_with(limit)
    with route.create(len(CONTENT)).stall(CONTENT, 1) as running:
        upload = turned_away(route)
        with start_head(upload) as head:
            # An upload that was never refused does not wait.
            assert route.create(5).offset() == 0
            assert select.select([head.sock], [], [], 0)[0] == []
            finish(running)
            assert head.response_head().status == 200
    turned_away(route)
    assert upload.offset() == 0
    upload.append(0, CONTENT)
    assert route.gateway.metric("spoolgate_uploads_in_flight") == 0


def test_wait_ends_after_response_timeout(route_with):
    route = route_with(f'{ONE_AT_ONCE}\nresponse_timeout = "200ms"')
    with route.create(len(CONTENT)).stall(CONTENT, 1):
        assert turned_away(route).request("HEAD").status == 423
    assert route.gateway.wait_for_access(method="HEAD")["code"] == "too_many_uploads"


def test_wait_ends_when_the_client_leaves(route_with):
    route = route_with(ONE_AT_ONCE)
    with route.create(len(CONTENT)).stall(CONTENT, 1) as running:
        start_head(turned_away(route)).close()
        route.gateway.wait_for_access(method="HEAD", status=499)
        finish(running)
    route.create(len(CONTENT)).append(0, CONTENT)


def test_place_that_no_patch_comes_for_is_given_back(route_with):
    route = route_with(ONE_AT_ONCE)
    with route.create(len(CONTENT)).stall(CONTENT, 1) as running:
        first, second = turned_away(route), turned_away(route)
        finish(running)
    assert first.offset() == 0
    assert second.patch(0, CONTENT).refusal == NO_PLACE
    second.resume(CONTENT)


def test_heads_alone_do_not_hold_a_place(route_with):
    route = route_with(ONE_AT_ONCE)
    with route.create(len(CONTENT)).stall(CONTENT, 1) as running:
        upload = turned_away(route)
        finish(running)

    def place_is_free():
        return upload.offset() == 0 and route.gateway.metric("spoolgate_uploads_in_flight") == 0

    assert not place_is_free()
    wait_until(place_is_free, "the place to be given back")
