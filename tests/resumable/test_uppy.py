"""The real Uppy, with its default retries, under a route's limits."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, wait_until
from harness.samples import payload, summary

from .clients import run_script
from .relay import Relay

CONTENT = payload(768 * KIB)
NAMES = ["a.bin", "b.bin", "c.bin", "d.bin"]
# A file then takes 11 seconds, and Uppy's retries last for 9.
SLOW = len(CONTENT) / 11


@pytest.mark.parametrize(
    ("rate", "options"),
    [(SLOW, {}), (10 * SLOW, {"chunkSize": 64 * KIB})],
    ids=["defaults", "chunks"],
)
def test_four_slow_files_arrive_two_at_a_time(servers, route_with, tmp_path, rate, options):
    route = route_with("max_uploads_per_client = 2\nmax_fields = 1")
    relay = Relay(servers, route.gateway.address, rate=rate)
    paths = [tmp_path / name for name in NAMES]
    for path in paths:
        path.write_bytes(CONTENT)
    in_flight = set()

    def is_over():
        in_flight.add(route.gateway.metric("spoolgate_uploads_in_flight"))
        return upload.done()

    with ThreadPoolExecutor(1) as pool:
        args = [relay.url + route.path, json.dumps(options), *paths]
        upload = pool.submit(run_script, "uppy-upload.js", *args)
        wait_until(is_over, "Uppy to finish", timeout=60)
    assert upload.result() == {"arrived": NAMES, "errors": []}
    assert route.received() == [summary(CONTENT)] * 4
    assert [run["fields"] for run in route.runs()] == [{"title": "Q3"}] * 4
    assert max(in_flight) == 2
