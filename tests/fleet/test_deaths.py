"""Real clients before three gateways, of which one after another is killed and loses its disk."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from harness import MIB, wait_until
from harness.samples import payload, summary
from resumable.clients import tus_js, tuspy
from resumable.tus import UPLOADS, Route, Upload

from .balancer import Balancer
from .site import replace

SIZE = 10 * MIB + 11
KILLS = 6
SECONDS_BETWEEN_KILLS = 2
JS = partial(tus_js, keepOnHeadFailure=True)
CLIENTS = [
    partial(tuspy, chunk_size=3 * MIB + 1, upload_checksum=True),
    partial(JS, chunk_size=5 * MIB),
    partial(JS, chunk_size=4 * MIB, parallelUploads=2),
]
SETTINGS = 'checksum = "sha256"\nresponse_timeout = "10s"'


def parts_left(bucket):
    """A gateway may die between opening a multipart upload and noting it. That one has no parts."""
    client, place = bucket.store.client, {"Bucket": bucket.name}
    return [
        part
        for it in client.list_multipart_uploads(**place).get("Uploads", [])
        for part in client.list_parts(Key=it["Key"], UploadId=it["UploadId"], **place).get(
            "Parts", []
        )
    ]


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_every_file_arrives_and_no_acknowledged_byte_is_sent_again(servers, fleet_with):
    fleet = fleet_with(SETTINGS, size=3, table='retain = "5s"')
    balancer, over = Balancer(servers, fleet.gateways), threading.Event()

    def keep_uploading(client):
        sent, source = [], servers.directory() / "source"
        while not over.is_set():
            route = Route(fleet.gateways[0], fleet.route.app)
            source.write_bytes(content := payload(SIZE, route.tag))
            client(balancer.url + route.path, source)
            sent.append((route, summary(content)))
        return sent

    with ThreadPoolExecutor(len(CLIENTS)) as pool:
        clients = [pool.submit(keep_uploading, client) for client in CLIENTS]
        try:
            for gateway in itertools.islice(itertools.cycle(fleet.gateways), KILLS):
                over.wait(SECONDS_BETWEEN_KILLS)
                wait_until(partial(balancer.busy.count, gateway), "a request to run there")
                replace(gateway)
        finally:
            over.set()

    for route, expected in itertools.chain.from_iterable(it.result() for it in clients):
        # A gateway that dies during a delivery leaves no answer, so the endpoint runs again.
        runs = route.runs()
        assert route.received() == [expected] * len(runs)
        assert {run["gateway_sha256"] for run in runs} == {expected["sha256"]}
        assert len({run["headers"]["spoolgate-upload-id"] for run in runs}) == 1
    assert balancer.failures > 0
    assert balancer.repeats == []

    # The answers would stay for `resume_for`, and so would uploads whose creation was cut off.
    for key in fleet.bucket.objects():
        if key.endswith("state.json"):
            Upload(fleet.gateways[0], UPLOADS + key.split("/")[1]).request("DELETE")
    wait_until(lambda: not fleet.bucket.objects(), "the bucket to empty", timeout=90)
    assert parts_left(fleet.bucket) == []
