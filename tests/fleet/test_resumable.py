"""`resume_in = "store"`: each request of an upload may go to another gateway."""

import hashlib
import itertools
import random

import pytest

from harness import KIB, MIB, wait_until
from harness.clouds import R2
from harness.samples import payload, summary
from harness.stores import failing, operation
from resumable.tus import EVENTS, UPLOADS, Upload, checksum, metadata

from .site import BRIEF_RETENTION, PART, Fleet, replace, start_app

CONTENT = payload(2 * PART + 4321)
PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + payload(100 * KIB)


@pytest.fixture(params=["seaweed", "moto", "azurite"])
def store(request):
    return request.getfixturevalue(request.param)


def send_in_turns(fleet, upload, content, ends):
    """One PATCH up to each of `ends`, each through the next gateway."""
    for gateway, (start, end) in zip(itertools.cycle(fleet.gateways), itertools.pairwise(ends)):
        upload.via(gateway).append(start, content[start:end])


def test_chunks_of_any_size_go_through_any_gateway(servers, store, tus_app):
    fleet = Fleet(servers, store, tus_app, 'checksum = "sha256"')
    upload = fleet.route.create(len(CONTENT), metadata(filename="a.bin", title="Q3"))
    ends = [0, 1, 70, 3 * MIB, PART - 1, PART, PART + 1, 2 * PART + 5, len(CONTENT)]
    send_in_turns(fleet, upload, CONTENT, ends)

    run = fleet.route.delivered_once(CONTENT)
    assert run["gateway_sha256"] == hashlib.sha256(CONTENT).hexdigest()
    assert run["fields"] == {"title": "Q3"}
    for gateway in fleet.gateways:
        assert upload.via(gateway).answer().json()["run"] == 1
        assert list(gateway.spool.glob("uploads/*")) == []


def test_upload_passes_the_limits_of_r2(servers, moto, tus_app):
    r2 = R2(servers, moto, write_interval=0.3)
    fleet = Fleet(servers, r2, tus_app, size=1)
    fleet.route.begin(CONTENT, 3 * MIB).resume(CONTENT)
    fleet.route.delivered_once(CONTENT)
    assert set(r2.refused) == {"TooManyRequests"}


@pytest.mark.parametrize("size", [0, 1, PART], ids=["empty", "a byte", "a part"])
@pytest.mark.parametrize("is_deferred", [False, True], ids=["declared", "deferred"])
def test_file_of_an_awkward_size_arrives(fleet_with, size, is_deferred):
    fleet, content = fleet_with(), CONTENT[:size]
    upload = fleet.route.create(None if is_deferred else size).via(fleet.gateways[1])
    upload.append(0, content)
    if is_deferred:
        upload.via(fleet.gateways[0]).append(size, b"", {"Upload-Length": size})
    fleet.route.delivered_once(content)


def test_many_tiny_chunks_leave_a_small_state(fleet_with):
    fleet, content = fleet_with(), payload(40)
    upload = fleet.route.create(len(content))
    send_in_turns(fleet, upload, content, range(len(content)))
    assert len(fleet.state(upload)["content"]["tails"]) <= 32
    upload.resume(content)
    fleet.route.delivered_once(content)


def test_acknowledged_bytes_outlive_every_gateway_and_its_disk(fleet_with):
    fleet = fleet_with()
    upload = fleet.route.begin(CONTENT, PART + 77)
    for gateway in fleet.gateways:
        replace(gateway)
    assert upload.via(fleet.gateways[1]).offset() == PART + 77
    upload.resume(CONTENT)
    fleet.route.delivered_once(CONTENT)


def test_parts_are_equal_and_the_last_request_copies_nothing(fleet_with):
    fleet = fleet_with(tapped=True, size=1)
    upload = fleet.route.create(len(CONTENT))
    cuts = sorted(random.Random(1).sample(range(1, 2 * PART), 3))
    send_in_turns(fleet, upload, CONTENT, [0, *cuts, len(CONTENT) - 1])
    assert fleet.tap.sizes("part") == [PART, PART]

    fleet.tap.reset()
    upload.resume(CONTENT)
    assert fleet.tap.sizes("part") == [4321]
    assert max(fleet.tap.sizes("put")) < 4 * KIB
    fleet.route.delivered_once(CONTENT)
    fleet.gateways[0].wait_for_metric("spoolgate_handoffs_total", 1, kind="reference")


def test_app_without_the_middleware_gets_the_whole_form(servers, seaweed):
    fleet = Fleet(servers, seaweed, start_app(servers, middleware=False), size=1)
    fleet.route.begin(CONTENT, 5).resume(CONTENT)
    fleet.route.delivered_once(CONTENT)


def test_type_is_judged_across_requests_and_a_refusal_empties_the_bucket(fleet_with):
    fleet = fleet_with('allow_types = ["image/png"]')
    picture = fleet.route.create(len(PNG), metadata(filename="a.png"))
    program = fleet.route.create(len(PNG), metadata(filename="a.png"))
    send_in_turns(fleet, picture, PNG, [0, 2, 5, len(PNG)])
    assert fleet.route.delivered_once(PNG)["detected_type"] == "image/png"

    program.append(0, b"\x7f")
    refusal = program.via(fleet.gateways[1]).patch(1, b"ELF" + bytes(len(PNG) - 4))
    assert refusal.refusal == (415, "type_not_allowed")
    assert program.request("HEAD").status == 404
    assert not [key for key in fleet.bucket.objects() if program.id in key]


def test_limit_holds_for_a_deferred_length(fleet_with):
    fleet = fleet_with('max_body = "100KiB"')
    upload = fleet.route.create(None)
    upload.append(0, bytes(60 * KIB))
    refusal = upload.via(fleet.gateways[1]).patch(60 * KIB, bytes(60 * KIB))
    assert refusal.refusal == (413, "body_too_large")
    fleet.wait_for_empty_bucket()


def test_chunk_with_a_wrong_checksum_is_dropped_though_its_parts_were_stored(fleet_with):
    fleet, content = fleet_with('checksum = "sha256"'), CONTENT[: PART + 4321]
    upload = fleet.route.begin(content, 100)
    spoilt = bytes(PART + 5)
    assert upload.patch(100, spoilt, checksum(b"other")).status == 460
    assert upload.via(fleet.gateways[1]).offset() == 100
    upload.resume(content)
    run = fleet.route.delivered_once(content)
    assert run["gateway_sha256"] == run["sha256"]


def test_failed_delivery_is_repeated_by_another_gateway(fleet_with):
    fleet, content = fleet_with(), CONTENT[: PART + 9]
    upload = fleet.route.create(len(content))
    assert upload.patch(0, content, {"X-Answer": 500}).status == 500
    elsewhere = upload.via(fleet.gateways[1])
    assert elsewhere.offset() == len(content) - 1
    elsewhere.resume(content)
    upload.append(len(content) - 1, content[-1:])
    assert len(fleet.route.runs()) == 2


@pytest.mark.parametrize("name", ["put", "part", "complete"])
def test_outage_of_the_store_costs_no_acknowledged_byte(fleet_with, name):
    fleet = fleet_with(tapped=True, size=1, table='retry_for = "100ms"')
    upload = fleet.route.begin(CONTENT, PART + 3)
    wait_until(lambda: fleet.state(upload)["holder"] is None, "the upload to be let go")
    fleet.tap.intercept = failing(500, "InternalError", name)
    assert upload.patch(PART + 3, CONTENT[PART + 3 :]).refusal == (503, "store_unavailable")
    fleet.tap.reset()
    assert upload.offset() >= PART + 3
    upload.resume(CONTENT)
    fleet.route.delivered_once(CONTENT)


def test_large_chunk_is_told_of_an_outage_and_not_of_the_default_limit(fleet_with):
    fleet, chunk = fleet_with(tapped=True, size=1, table='retry_for = "100ms"'), bytes(2 * MIB)
    upload = fleet.route.create(len(chunk))
    assert Upload(upload.gateway, UPLOADS + "0" * 32).patch(0, chunk).refusal == (404, "not_found")
    fleet.tap.intercept = failing(500, "InternalError", "get")
    assert upload.patch(0, chunk).refusal == (503, "store_unavailable")


def test_declared_length_cannot_make_a_part_larger_than_the_largest_file_needs(fleet_with):
    fleet = fleet_with('max_body = "100TiB"', size=1)
    assert fleet.route.post(6 << 40).refusal == (413, "file_too_large")
    for length in (5 << 40, None):
        assert fleet.state(fleet.route.create(length))["part_size"] == 528 * MIB


def test_write_whose_answer_is_lost_does_not_count_as_a_conflict(fleet_with):
    fleet, turns = fleet_with(tapped=True, size=1), itertools.cycle([True, False, False])

    def lose_the_answer(peer, request):
        is_lost = operation(request) == "put" and next(turns)
        if is_lost:
            fleet.tap.forward(peer, request)
            peer.respond(500)
        return is_lost

    fleet.tap.intercept = lose_the_answer
    upload = fleet.route.create(9)
    send_in_turns(fleet, upload, CONTENT, range(10))
    fleet.route.delivered_once(CONTENT[:9])


@pytest.mark.parametrize("lost", ["parts", "tail", "object"])
def test_bytes_that_a_lifecycle_rule_has_removed_are_asked_for_again(fleet_with, lost):
    fleet, content = fleet_with('checksum = "sha256"', size=1), CONTENT[: PART + 9]
    upload, client = fleet.route.begin(content, PART + 5), fleet.bucket.store.client
    if lost == "object":
        assert upload.patch(PART + 5, content[PART + 5 :], {"X-Answer": 500}).status == 500
    state, place = fleet.state(upload), {"Bucket": fleet.bucket.name}
    if lost == "parts":
        key = f"{state['object']}/0"
        client.abort_multipart_upload(Key=key, UploadId=state["multipart"], **place)
    else:
        [key] = [
            key
            for key in fleet.bucket.objects()
            if ("tail" in key) == (lost == "tail") and "state" not in key
        ]
        client.delete_object(Key=key, **place)

    offset = upload.offset()
    assert upload.patch(offset, content[offset:]).refusal == (409, "offset_mismatch")
    assert upload.offset() == 0
    upload.resume(content)
    assert fleet.route.runs()[-1]["gateway_sha256"] == hashlib.sha256(content).hexdigest()
    assert fleet.route.received()[-1] == summary(content)
    assert fleet.bucket.open_uploads() == []


def test_upload_expires_though_its_gateway_is_gone(servers, store, tus_app):
    fleet = Fleet(servers, store, tus_app, 'resume_for = "4s"', table=BRIEF_RETENTION)
    fleet.route.create(3).append(0, b"abc")
    # This comes last, or the first gateway might live to expire it.
    unfinished = fleet.route.begin(CONTENT, PART + 5)
    with unfinished.start_patch(PART + 5, 1, b"", {"Expect": "100-continue"}) as holder:
        assert holder.response().status == 100
        fleet.gateways[0].kill()
    fleet.wait_for_empty_bucket()
    assert unfinished.via(fleet.gateways[1]).request("HEAD").status == 404
    fleet.gateways[1].wait_for_metric(EVENTS, 1, event="expired")


def test_delivered_file_goes_after_retain_and_its_answer_stays(fleet_with):
    fleet = fleet_with(table=BRIEF_RETENTION, size=1)
    upload = fleet.route.begin(b"abcdef", 2)
    upload.resume(b"abcdef")
    only_the_state = [f"uploads/{upload.id}/state.json"]
    wait_until(lambda: fleet.bucket.objects() == only_the_state, "the file to be deleted")
    assert upload.answer().json()["run"] == 1


def test_termination_removes_everything(fleet_with):
    fleet = fleet_with()
    upload = fleet.route.begin(CONTENT, PART + 5)
    assert upload.via(fleet.gateways[1]).request("DELETE").status == 204
    assert (fleet.bucket.objects(), fleet.bucket.open_uploads()) == ([], [])
    assert Upload(fleet.gateways[0], UPLOADS + "0" * 32).request("HEAD").status == 404


@pytest.mark.parametrize("before", ["disk", "store"])
def test_upload_stays_where_it_is_when_a_reload_changes_resume_in(fleet_with, before):
    fleet = fleet_with(size=1)
    gateway, text = fleet.gateways[0], fleet.gateways[0].config_path.read_text()

    def resume_in(place):
        reloads = gateway.log.count("reloaded the config")
        gateway.config_path.write_text(text.replace('"store"', f'"{place}"'))
        gateway.signal(1)
        wait_until(lambda: gateway.log.count("reloaded the config") > reloads, "the reload")

    resume_in(before)
    upload = fleet.route.begin(b"abcdef", 2)
    assert upload.folder.exists() == (before == "disk")
    resume_in("store" if before == "disk" else "disk")
    upload.resume(b"abcdef")
    fleet.route.delivered_once(b"abcdef")
