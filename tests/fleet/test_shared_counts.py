"""`rate`, `max_uploads` and `max_uploads_per_client` across gateways."""

import re
import select
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import request_bytes, wait_until
from harness.command import reload
from harness.valkey import Valkey
from resumable.tus import TUS, Route

from .counted import (
    NO_PLACE,
    TOO_OFTEN,
    UP,
    begin,
    config,
    finish,
    post,
    start,
    wait_for_places,
)

OTHER = "192.0.2.2"
PREFLIGHT = {"Origin": "https://app.example", "Access-Control-Request-Method": "POST"}


@pytest.fixture
def valkey(servers):
    return Valkey(servers)


def test_requests_that_race_through_three_gateways_share_one_rate(servers, valkey):
    gateways = start(servers, valkey.url, 'rate = "10/hour"', count=3)
    with ThreadPoolExecutor(9) as pool:
        statuses = [response.status for response in pool.map(post, gateways * 9)]
    assert sorted(statuses) == [200] * 10 + [429] * 17
    assert post(gateways[0], OTHER).status == 200
    preflight = PREFLIGHT | {"X-Forwarded-For": "192.0.2.1"}
    assert gateways[0].request("OPTIONS", "/up", preflight).status == 200


def test_client_that_waits_as_told_passes_at_another_gateway(servers, valkey):
    a, b = start(servers, valkey.url, 'rate = "1/s"')
    refusal = next(answer for answer in map(post, [a] * 50) if answer.status == 429)
    time.sleep(int(refusal.headers["retry-after"]))
    assert post(b).status == 200


@pytest.mark.parametrize(
    "limit", ['rate = "1/hour"', "max_uploads = 1", "max_uploads = 1\nmax_uploads_per_client = 1"]
)
def test_refusal_is_the_same_as_that_of_a_lone_gateway(servers, valkey, limit):
    [lone] = start(servers, None, limit, count=1)
    a, b = start(servers, valkey.url, limit)
    begin(servers, lone)
    begin(servers, a)
    local, shared = post(lone), post(b)
    assert (shared.status, shared.json()) == (429, local.json())
    assert dict(shared.headers.pairs).keys() == dict(local.headers.pairs).keys()
    waits = [int(response.headers["retry-after"]) for response in (local, shared)]
    assert waits[0] == pytest.approx(waits[1], rel=0.01)


def test_places_are_shared_and_come_back_however_an_upload_ends(servers, valkey):
    a, b = start(servers, valkey.url, "max_uploads = 2\nmax_uploads_per_client = 1")
    first = begin(servers, a)
    assert "from one client" in post(b).json()["detail"]
    second = begin(servers, b, OTHER)
    assert post(a, "192.0.2.3").json()["limit"] == 2
    assert a.request("GET", "/up").status == 200

    finish(first)
    wait_for_places(valkey, 1)
    assert post(b).status == 200
    second.reset()
    wait_for_places(valkey, 0)
    assert [post(a, OTHER).status for _ in range(30)] == [200] * 30
    wait_until(lambda: valkey.call("KEYS", "*") == [], "the keys to go", timeout=5)


def test_dead_gateways_place_expires_while_an_older_live_one_stays(servers, valkey):
    live, doomed, third = start(servers, valkey.url, "max_uploads_per_client = 1", count=3)
    long_upload = begin(servers, live)
    begin(servers, doomed, OTHER)
    doomed.kill()
    assert post(third, OTHER).refusal == NO_PLACE
    wait_until(lambda: time.sleep(0.2) or post(third, OTHER).status == 200, "the place to expire")
    assert post(third).refusal == NO_PLACE
    finish(long_upload)


def test_enforce_false_reports_what_the_fleet_would_refuse(servers, valkey):
    a, b = start(servers, valkey.url, 'rate = "1/hour"\nmax_uploads = 1\nenforce = false')
    begin(servers, a)
    second = begin(servers, b)
    assert valkey.places() == 2
    finish(second)
    assert b.wait_for_access(path="/up")["would_refuse"] == "rate_limited,too_many_uploads"
    wait_for_places(valkey, 1)


def test_admission_is_one_call_and_a_route_without_limits_makes_none(servers, valkey):
    def calls_for(path):
        valkey.call("CONFIG", "RESETSTAT")
        for _ in range(100):
            assert gateway.request("GET", path).status == 200
        return sum(map(int, re.findall(r"cmdstat_eval\w*:calls=(\d+)", valkey.call("INFO", "all"))))

    [gateway] = start(servers, valkey.url, 'rate = "1000/hour"\nmax_uploads = 1', count=1)
    # The few more are the gateway's own, one every two seconds.
    assert 100 <= calls_for("/up") < 110
    assert calls_for("/other") < 10


def test_each_route_and_each_database_has_counts_of_its_own(servers, valkey):
    routes = 'rate = "1/hour"\n' + "".join(
        f'[[route]]\npath = "/two"\nmethods = ["{method}"]\nrate = "1/hour"\n'
        for method in ("GET", "PUT")
    )
    for database in (0, 1):
        [gateway] = start(servers, f"{valkey.url}/{database}", routes, count=1)
        requests = [("GET", "/up"), ("GET", "/two"), ("PUT", "/two")] * 2
        assert [gateway.request(*request).status for request in requests] == [200] * 3 + [429] * 3


def test_reload_keeps_the_counts_and_can_move_or_end_the_sharing(servers, valkey):
    def reload_both(url, settings):
        for gateway in (a, b):
            gateway.write_config(config(url, settings))
            assert reload(gateway)

    a, b = start(servers, None, "max_uploads = 1")
    assert UP not in a.metrics()
    reload_both(valkey.url, 'max_uploads = 1\nrate = "1/hour"')
    upload = begin(servers, a)
    reload_both(valkey.url, 'max_uploads = 1\nrate = "1/hour"\nmax_body = 9')
    assert [post(b).refusal, post(b, OTHER).refusal] == [TOO_OFTEN, NO_PLACE]

    successor = Valkey(servers)
    reload_both(successor.url, "max_uploads = 1")
    assert (successor.places(), post(b).refusal) == (1, NO_PLACE)

    reload_both(None, "max_uploads = 1")
    assert (post(a).refusal, post(b).status) == (NO_PLACE, 200)
    assert UP not in a.metrics()
    finish(upload)


def test_server_that_forgot_the_script_causes_no_outage(servers, valkey):
    a, b = start(servers, valkey.url, 'rate = "1/hour"')
    valkey.call("SCRIPT", "FLUSH")
    assert [post(a).status, post(b).status] == [200, 429]


def test_tus_upload_waits_for_a_place_that_another_gateway_frees(servers, valkey):
    a, b = start(servers, valkey.url, 'resumable = true\nmax_uploads = 1\nrate = "3/hour"')
    route = Route(b, None)
    route.path = "/up"
    running = begin(servers, a)
    upload, rival = route.create(9), route.create(9)
    assert route.post(9, body=b"x").refusal == NO_PLACE
    assert route.post(9).refusal == TOO_OFTEN
    assert upload.patch(0, b"x").refusal == (423, "too_many_uploads")
    assert rival.offset() == 0

    keys = valkey.call("KEYS", "spoolgate:up:*")
    assert {key.split(":")[3] for key in keys} == {"rate", "uploads", "waiting"}
    assert not [key for key in keys if upload.id in key or "192.0.2" in key or "127.0" in key]
    assert all(valkey.call("PTTL", key) > 0 for key in keys)

    # So that only Valkey knows of the refusal, as when the HEAD goes to another gateway.
    b.restart()
    with b.connect() as head:
        head.send(request_bytes("HEAD", upload.path, TUS))
        assert select.select([head.sock], [], [], 0.3)[0] == []
        finish(running)
        assert head.response_head().status == 200
    assert post(a, OTHER).refusal == NO_PLACE
    assert rival.patch(0, b"x").status == 423
    upload.append(0, b"x")
    wait_for_places(valkey, 0)


def test_tus_wait_ends_after_response_timeout(servers, valkey):
    settings = 'resumable = true\nmax_uploads = 1\nresponse_timeout = "300ms"'
    a, b = start(servers, valkey.url, settings)
    route = Route(b, None)
    route.path = "/up"
    begin(servers, a)
    upload = route.create(9)
    assert [upload.patch(0, b"x").status, upload.request("HEAD").status] == [423, 423]
