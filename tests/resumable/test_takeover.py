"""One writer at a time, in one gateway and among several."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, wait_until
from harness.samples import payload, summary

from .tus import Route, config

CONTENT = payload(300 * KIB)
QUOTA = '[spool]\nmax_size = "500KiB"'


def test_head_takes_over_from_a_stalled_patch(route):
    upload = route.create(len(CONTENT))
    with upload.stall(CONTENT, 1000) as stalled:
        assert upload.offset() == 1000
        assert stalled.response().refusal == (423, "upload_locked")
        stalled.send(b"bytes that were stuck on the way")
        upload.append(1000, CONTENT[1000:])
    route.delivered_once(CONTENT)


def test_patch_takes_over_the_place_of_its_own_stalled_request(route_with):
    route = route_with("max_uploads_per_client = 1")
    upload = route.create(len(CONTENT))
    with upload.stall(CONTENT, 1000):
        upload.append(1000, CONTENT[1000:])
    route.delivered_once(CONTENT)


def test_delete_takes_over_from_a_stalled_patch(route):
    upload = route.create(len(CONTENT))
    with upload.stall(CONTENT, 1000) as stalled:
        assert upload.request("DELETE").status == 204
        assert stalled.response().status == 423
    assert route.stored() == []


def test_head_takes_over_from_a_stalled_repeat_of_the_last_byte(route):
    upload = route.create(5)
    assert upload.patch(0, b"hello", {"X-Answer": 503}).status == 503
    with upload.start_patch(4, 1, b"", {"Expect": "100-continue"}) as stalled:
        assert stalled.response().status == 100
        assert upload.offset() == 4


def test_get_does_not_interrupt_the_writer(route):
    upload = route.create(len(CONTENT))
    with upload.stall(CONTENT, 1000) as writer:
        assert upload.answer().refusal == (409, "upload_unfinished")
        writer.send(CONTENT[1000:])
        assert writer.response().status == 204


@pytest.fixture
def twin(servers, route):
    """A second gateway on the route's spool."""
    return servers.gateway(route.app, config())


@pytest.mark.parametrize("gateways", [1, 2])
def test_racing_writers_never_interleave(route, twin, gateways):
    contents = [payload(2 * MIB, seed) for seed in range(6)]
    written = 0
    for _ in range(5):
        upload = route.create(2 * MIB + 1)
        ways = [upload, upload.via(twin)][:gateways] * len(contents)
        with ThreadPoolExecutor(len(contents)) as pool:
            responses = list(pool.map(lambda way, body: way.patch(0, body), ways, contents))
        statuses = sorted(response.status for response in responses)
        assert statuses[0] in (204, 409, 423) and set(statuses[1:]) <= {409, 423}
        offset = upload.offset()
        assert upload.data.read_bytes() in [content[:offset] for content in contents]
        written += offset
    assert written > 0


@pytest.mark.parametrize("gateways", [1, 2])
def test_racing_last_patches_run_the_endpoint_once(route, twin, gateways):
    upload = route.begin(CONTENT, len(CONTENT) - 1)
    ways = [upload, upload.via(twin)][:gateways] * 4
    with ThreadPoolExecutor(len(ways)) as pool:
        responses = list(pool.map(lambda way: way.patch(len(CONTENT) - 1, CONTENT[-1:]), ways))
    assert {response.status for response in responses} <= {204, 423}
    upload.resume(CONTENT)
    route.delivered_once(CONTENT)


def test_upload_goes_back_and_forth_between_two_gateways(route, twin):
    upload = route.begin(CONTENT, 1000)
    upload.via(twin).append(1000, CONTENT[1000:2000])
    upload.append(2000, CONTENT[2000:3000])
    upload.via(twin).resume(CONTENT)
    upload.append(3000, CONTENT[3000:])
    route.delivered_once(CONTENT)
    assert upload.answer().json()["run"] == 1


def test_other_gateway_is_locked_out_until_the_writer_is_gone(route, twin):
    upload = route.create(len(CONTENT))
    with upload.stall(CONTENT, 1000):
        assert upload.via(twin).patch(0, b"other").refusal == (423, "upload_locked")
        assert upload.via(twin).request("DELETE").status == 423
        route.gateway.kill()
    upload.via(twin).resume(CONTENT)
    assert route.received() == [summary(CONTENT)]


@pytest.mark.slow
def test_upload_that_another_gateway_finished_holds_no_quota_here(servers, route_with):
    route = route_with(QUOTA)
    upload = route.begin(CONTENT, len(CONTENT) - 1)
    other = Route(servers.gateway(route.app, config(QUOTA)), route.app)
    upload.via(other.gateway).resume(CONTENT)
    # Longer than the interval at which a gateway looks through the spool.
    wait_until(lambda: route.gateway.metric("spoolgate_spool_bytes") == 0, "the quota", timeout=40)
    route.create(len(CONTENT))
