"""The spool fails between the endpoint's work on a resumable upload and its answer."""

import pytest

from harness import request_bytes, wait_until

from . import faults
from .clients import PATCH, TUS
from .rig import Rig

FAULTS = {
    "disk full": lambda rig: faults.disk_full(rig, None),
    "spool unwritable": lambda rig: faults.spool_unwritable(rig, None),
    "no descriptors": lambda rig: faults.descriptors_limited(rig, -rig.idle_descriptors),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_endpoint_runs_once_even_if_its_answer_cannot_be_stored(servers, fault):
    rig = Rig(servers, small_disk=fault == "disk full")
    created = rig.gateway.request(
        "POST", "/tus/spool/form?tag=1&pause=1", TUS | {"Upload-Length": 2}
    )
    url = created.headers["location"]
    last = request_bytes("PATCH", url, PATCH | {"Upload-Offset": 0}, b"hi")
    with rig.gateway.connect() as client:
        client.send(last)
        wait_until(rig.ledger, "the endpoint to run")
        with FAULTS[fault](rig):
            client.response()
    again = rig.gateway.request("PATCH", url, PATCH | {"Upload-Offset": 1}, b"i")
    assert again.status == 204
    assert len(rig.ledger()) == 1
