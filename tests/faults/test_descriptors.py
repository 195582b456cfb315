"""A gateway that has no descriptor left waits quietly, and goes on when one is free."""

import time

from harness import MIB, request_bytes, wait_until

from .faults import descriptors_limited
from .rig import Rig

WATCHED = 2.5  # seconds; each chore but the sweep runs in this time


def test_waiting_clients_cause_no_spinning_and_no_flood_and_are_served_later(servers):
    rig = Rig(servers)
    with descriptors_limited(rig, spare=2):
        clients = [servers.enter_context(rig.gateway.connect()) for _ in range(50)]
        wait_until(lambda: rig.descriptors() >= rig.idle_descriptors + 2, "the last to be taken")
        cpu, lines = rig.cpu_seconds(), rig.gateway.log.count("\n")
        time.sleep(WATCHED)
        # A loop that spins takes all of a core that it can get.
        assert rig.cpu_seconds() - cpu < WATCHED / 10
        assert rig.gateway.log.count("\n") - lines <= 10
    assert "cannot accept a connection: Too many open files" in rig.gateway.log
    for tag, client in enumerate(clients):
        client.send(request_bytes("GET", f"/open/stream/raw?tag={tag}"))
    assert [client.response().body for client in clients] == [b"%d" % tag for tag in range(50)]
    assert rig.gateway.metric("spoolgate_accept_errors_total") > 0


def test_request_that_needs_one_more_is_refused_and_the_log_says_why(servers):
    rig = Rig(servers)
    with rig.gateway.connect() as streamed, rig.gateway.connect() as spooled:
        # Refused by the gateway alone, so both are accepted and no link to the app is pooled.
        for client in (streamed, spooled):
            assert client.request("GET", "/.spoolgate/nothing").status == 404
        with descriptors_limited(rig, spare=-rig.idle_descriptors):
            no_link = streamed.request("POST", "/open/stream/raw?tag=1", body=b"hi")
            no_file = spooled.request("POST", "/open/spool/raw?tag=2", body=bytes(MIB))
    for response, refusal in [
        (no_link, (502, "upstream_unavailable")),
        (no_file, (503, "store_unavailable")),
    ]:
        assert response.refusal == refusal
        assert "Too many open files" in rig.gateway.wait_for_access(code=refusal[1])["cause"]
    assert (rig.ledger(), rig.stored()) == ([], [])
