"""A store that is slower than the clients."""

import select
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MIB, request_bytes, wait_until
from harness.samples import summary
from harness.stores import operation

from .site import PART, Site, content_of, route

BUDGET = 128 * MIB
# In seconds. One wait here can span hundreds of megabytes on their way to the store.
PATIENCE = 90

pytestmark = pytest.mark.timeout(300)


@pytest.fixture
def held():
    released = threading.Event()
    yield released
    released.set()


def hold_parts(site, released):
    site.tap.intercept = lambda _, call: operation(call) == "part" and not released.wait(PATIENCE)


def connect(site):
    client = site.gateway.connect()
    client.sock.settimeout(PATIENCE)
    return client


def send_until_blocked(client, data, quiet):
    """Return how much was sent before the gateway took nothing for `quiet` seconds."""
    sent, view = 0, memoryview(data)
    while sent < len(data) and select.select([], [client.sock], [], quiet)[1]:
        sent += client.sock.send(view[sent : sent + MIB])
    return sent


def test_client_is_made_to_wait_and_not_blamed_for_it(servers, rclone, app, held):
    site = Site(servers, rclone, app, route("s3", 'body_timeout = "3s"\nmin_rate = "1MiB"'))
    hold_parts(site, held)
    content = content_of(12 * PART)
    with connect(site) as client:
        client.send(request_bytes("POST", "/s3/body", {"Content-Length": len(content)}))
        client.send(content[: 4 * PART])
        wait_until(lambda: len(site.tap.calls("part")) == 3, "three parts")
        sent = 4 * PART + send_until_blocked(client, content[4 * PART :], quiet=4.5)
        assert sent < len(content)
        assert len(site.tap.calls("part")) == 3
        assert site.gateway.metric("spoolgate_spool_bytes") <= 4 * PART
        held.set()
        client.send(content[sent:])
        assert client.response().json() == summary(content)


def test_many_uploads_share_one_memory_budget(servers, rclone, app, held):
    def post():
        with connect(site) as client:
            return client.request("POST", "/s3/raw", body=content)

    site = Site(servers, rclone, app)
    hold_parts(site, held)
    uploads, content = 14, content_of(3 * PART)
    idle = site.gateway.peak_memory()
    with ThreadPoolExecutor(uploads) as pool:
        responses = [pool.submit(post) for _ in range(uploads)]
        wait_until(lambda: len(site.tap.calls("part")) >= BUDGET // PART, "the budget to be used")
        site.gateway.wait_for_metric("spoolgate_spool_bytes", uploads * len(content) - BUDGET)
        assert len(site.tap.calls("part")) == BUDGET // PART
        held.set()
        keys = [response.result().json()["key"] for response in responses]
    # With no budget, the parts alone would take 336 MiB.
    assert site.gateway.peak_memory() - idle < 1.5 * BUDGET
    assert all(site.bucket.read(key) == content for key in keys)


def test_file_larger_than_the_spools_quota_passes_through_it(servers, rclone, app):
    site = Site(servers, rclone, app, route("s3") + '[spool]\nmax_size = "40MiB"')
    assert site.upload("/s3/place", content_of(6 * PART)).status == 200


def test_part_that_the_spool_has_no_room_for_gives_507(servers, rclone, app):
    site = Site(servers, rclone, app, route("s3") + '[spool]\nmax_size = "1MiB"')
    with site.leaving_nothing():
        assert site.upload("/s3/place", content_of(2 * MIB)).refusal == (507, "spool_full")
    assert site.upload("/s3/read", b"fits").json() == summary(b"fits")
