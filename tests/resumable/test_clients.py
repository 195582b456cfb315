"""The real tuspy and tus-js-client, on a network that breaks and a gateway that dies."""

import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from harness import KIB, MIB, wait_until

from .clients import CONTENT, run_tus_js, tus_js, tuspy
from .relay import Relay
from .tus import EVENTS

CHUNK = 256 * KIB
# Generous for the heads of all the requests of an upload, and far less than the file.
HEADS = 256 * KIB
WHOLE = {"tuspy": tuspy, "js": tus_js}
CHECKSUMS = {"tuspy checksums": partial(tuspy, chunk_size=CHUNK, upload_checksum=True)}
PIPE = {"js pipe": partial(tus_js, chunk_size=CHUNK, piped=True, uploadLengthDeferred=True)}
CHUNKED = {
    **CHECKSUMS,
    **PIPE,
    "tuspy chunks": partial(tuspy, chunk_size=CHUNK),
    "js override": partial(tus_js, chunk_size=CHUNK, overridePatchMethod=True),
}
WITH_CREATION = {"js with creation": partial(tus_js, uploadDataDuringCreation=True)}


def each(clients):
    return pytest.mark.parametrize("client", clients.values(), ids=clients)


def offsets(seed, count):
    # Past the creation, which tuspy does not retry.
    return random.Random(seed).sample(range(2 * KIB, len(CONTENT)), count)


@each(WHOLE | WITH_CREATION)
def test_client_uploads_and_the_answer_can_be_fetched(route, source, client):
    url = client(route.gateway.url + route.path, source)
    assert route.delivered_once(CONTENT)["filename"] == "talk.bin"
    assert route.gateway.request("GET", url.removeprefix(route.gateway.url)).json()["run"] == 1


@each(WHOLE)
def test_client_uploads_an_empty_file(route, source, client):
    source.write_bytes(b"")
    client(route.gateway.url + route.path, source)
    route.delivered_once(b"")


@each(WHOLE | CHUNKED)
@pytest.mark.parametrize(("seed", "stall"), [(1, False), (2, False), (3, True)])
def test_file_arrives_whole_over_connections_that_break(
    servers, route, source, client, seed, stall
):
    relay = Relay(servers, route.gateway.address, offsets(seed, 6), stall=stall)
    client(relay.url + route.path, source)
    route.delivered_once(CONTENT)
    assert relay.cuts == []
    assert route.gateway.metric(EVENTS, event="created") == 1


@each(WHOLE | CHUNKED)
@pytest.mark.parametrize("seed", [4, 5])
def test_file_arrives_whole_through_a_gateway_that_is_killed(servers, route, source, client, seed):
    kills = offsets(seed, 3)
    relay = Relay(servers, route.gateway.address, kills, stall=True, on_cut=route.gateway.restart)
    client(relay.url + route.path, source)
    route.delivered_once(CONTENT)
    assert relay.cuts == []
    assert len(route.stored()) == 1
    if client in CHUNKED.values():
        assert relay.sent < len(CONTENT) + len(kills) * CHUNK + HEADS


@each(WHOLE | PIPE)
def test_lost_last_response_does_not_run_the_endpoint_again(servers, route, source, client):
    relay = Relay(servers, route.gateway.address)
    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(client, relay.url + route.path, source, headers={"X-Hold": "1"})
        wait_until(lambda: upload.done() or route.runs(), "the endpoint to run")
        relay.hang_up()
        route.release()
        upload.result()
    route.delivered_once(CONTENT)
    assert relay.sent < len(CONTENT) + HEADS


@each(WHOLE | CHECKSUMS | PIPE | WITH_CREATION)
def test_app_that_is_down_at_the_end_does_not_cost_the_file(
    servers, route_with, own_app, source, client
):
    route = route_with("wait_for_app = false", app=own_app)
    relay = Relay(servers, route.gateway.address)
    own_app.kill()
    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(client, relay.url + route.path, source)
        deferred = partial(route.gateway.metric, EVENTS, event="deferred")
        wait_until(lambda: upload.done() or deferred() >= 3, "the client to try again")
        assert not upload.done(), upload.result()
        own_app.start()
        upload.result()
    route.delivered_once(CONTENT)
    assert relay.sent < len(CONTENT) + HEADS


def test_tuspy_resumes_by_url_in_a_later_run(servers, route, source):
    upload = route.begin(CONTENT, 3 * MIB)
    relay = Relay(servers, route.gateway.address)
    tuspy(relay.url + route.path, source, url=relay.url + upload.path)
    route.delivered_once(CONTENT)
    assert relay.sent < len(CONTENT) - 3 * MIB + HEADS


def test_js_client_waits_for_a_free_place(route_with, source):
    route = route_with("max_uploads = 1")
    with ThreadPoolExecutor(1) as pool, route.create(10).stall(bytes(10), 1) as other:
        upload = pool.submit(tus_js, route.gateway.url + route.path, source)
        refused = partial(route.gateway.access_log, code="too_many_uploads")
        wait_until(lambda: upload.done() or refused(), "a refusal")
        other.close()
        upload.result()
    route.delivered_once(CONTENT)


@pytest.mark.parametrize(
    ("setting", "headers", "responses"),
    [
        ("max_body = 1000", {}, [["POST", 413]]),
        ('allow_types = ["image/*"]', {}, [["POST", 201], ["PATCH", 415]]),
        ("", {"X-Answer": "422"}, [["POST", 201], ["PATCH", 422]]),
    ],
)
def test_js_client_reads_a_final_refusal_and_stops(route_with, source, setting, headers, responses):
    route = route_with(setting)
    outcome = run_tus_js(route.gateway.url + route.path, source, headers=headers)
    assert (outcome["done"], outcome["responses"]) == (False, responses)
