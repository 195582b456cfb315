"""While Valkey is down or slow each gateway counts for itself, and then they share again."""

import signal

from harness import wait_until
from harness.valkey import Valkey

from .counted import (
    FALLBACKS,
    NO_PLACE,
    TOO_OFTEN,
    UP,
    WARNING,
    begin,
    finish,
    post,
    start,
    wait_for_places,
)


def wait_for_state(gateways, is_up):
    for gateway in gateways:
        gateway.wait_for_metric(UP, is_up)


def test_outage_finds_the_own_counts_right_and_an_empty_server_learns_the_places(servers):
    valkey = Valkey(servers)
    a, b = gateways = start(servers, valkey.url, 'rate = "1/hour"\nmax_uploads = 1')
    before = begin(servers, a, "192.0.2.1")
    valkey.kill()
    assert [post(a).refusal, post(a, "192.0.2.2").refusal] == [TOO_OFTEN, NO_PLACE]
    during = begin(servers, b, "192.0.2.1")
    wait_for_state(gateways, 0)
    assert [gateway.metric(FALLBACKS) for gateway in gateways] == [2, 1]
    assert a.is_ready()

    valkey.start()
    wait_for_state(gateways, 1)
    assert valkey.places() == 2
    finish(during)
    assert post(b, "192.0.2.3").refusal == NO_PLACE
    finish(before)
    wait_for_places(valkey, 0)
    assert [gateway.log.count(WARNING) for gateway in gateways] == [1, 1]


def test_paused_server_fails_no_request_and_keeps_no_stale_place(servers):
    valkey = Valkey(servers)
    a, b = gateways = start(servers, valkey.url, "max_uploads = 2")
    upload = begin(servers, a)
    valkey.signal(signal.SIGSTOP)
    # If each waited for the server, these would outlast the wait.
    statuses = []
    wait_until(lambda: statuses.append(post(b).status) or len(statuses) == 100, "100 uploads")
    assert set(statuses) == {200}
    finish(upload)
    wait_for_state(gateways, 0)

    valkey.signal(signal.SIGCONT)
    wait_for_state(gateways, 1)
    assert valkey.places() == 0
    assert [gateway.log.count(WARNING) for gateway in gateways] == [1, 1]


def test_gateways_start_while_the_server_is_down_or_paused(servers):
    valkey = Valkey(servers)
    valkey.signal(signal.SIGSTOP)
    [a] = start(servers, valkey.url, 'rate = "1/hour"', count=1)
    valkey.kill()
    [b] = start(servers, valkey.url, 'rate = "1/hour"', count=1)
    assert [post(gateway).status for gateway in (a, b, a, b)] == [200, 200, 429, 429]
    assert [a.metric(UP), b.metric(UP)] == [0, 0]

    valkey.start()
    wait_for_state([a, b], 1)
    assert [post(gateway, "192.0.2.2").status for gateway in (a, b)] == [200, 429]
    assert [gateway.log.count(WARNING) for gateway in (a, b)] == [1, 1]


def test_server_that_answers_with_errors_counts_as_down(servers):
    valkey = Valkey(servers)
    [gateway] = start(servers, valkey.url, 'rate = "1/hour"', count=1)
    valkey.call("CONFIG", "SET", "maxmemory", 1)
    assert [post(gateway).status, post(gateway).status] == [200, 429]
    wait_for_state([gateway], 0)
    wait_until(lambda: "maxmemory" in gateway.log, "the cause to be logged")
    valkey.call("CONFIG", "SET", "maxmemory", 0)
    wait_for_state([gateway], 1)
