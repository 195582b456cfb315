"""Azure Blob Storage, on Azurite."""

import base64
import io
import re
import zipfile

import httpx
import pytest

from doctor.examine import examine
from harness import FORM_HEADERS, MIB, file, form, wait_until
from harness.azurite import ACCOUNT_KEY, azure_table
from harness.samples import summary
from harness.stores import answering, failing, isolated, operation
from resumable.tus import Route, config

from .site import HANDOFFS, PART, SECRET, UNAVAILABLE, Site, begin, content_of, one_file, route

ROUTES = route("azure", store="azure") + route("capped", 'max_file = "20MiB"', store="azure")
WRONG_KEY = {"AZURE_STORAGE_ACCOUNT_KEY": base64.b64encode(b"another key").decode()}


@pytest.fixture(scope="module")
def shared_site(module_servers, azurite, app):
    return Site(module_servers, azurite, app, ROUTES, s3='prefix = "in/box"')


@pytest.fixture
def site(shared_site):
    shared_site.tap.reset()
    return shared_site


def lost(site):
    """For `answering`: the store acts on the call, and the connection breaks."""

    def answer(peer, request):
        site.tap.forward(peer, request)
        raise EOFError

    return answer


@pytest.mark.parametrize(
    ("size", "calls"),
    [(0, ["put"]), (PART, ["put"]), (2 * PART + 1, ["part", "part", "part", "complete"])],
)
def test_app_gets_a_reference_to_a_blob(site, size, calls):
    content = content_of(size)
    place = site.upload("/azure/place", content).json()
    assert [operation(call) for call in site.tap.calls()] == calls
    assert place["bucket"] == site.bucket.name
    assert re.fullmatch("in/box/[0-9a-f]{32}/0", place["key"])
    assert site.bucket.read(place["key"]) == content


def test_signed_url_only_reads_its_own_blob(site):
    url = site.upload("/azure/place", b"mine").json()["url"]
    other = site.upload("/azure/place", b"other").json()["url"]
    assert httpx.get(url).content == b"mine"
    assert httpx.delete(url).status_code == 403
    assert httpx.get(f"{other.split('?')[0]}?{url.split('?')[1]}").status_code == 403


def test_blocks_that_arrive_out_of_order_make_the_right_file(site):
    def after_the_next(peer, request):
        peer.receive(request)
        wait_until(lambda: len(stored) == 2, "the later blocks")
        peer.respond(site.tap.forward(peer, request).status)

    def at_once(peer, request):
        peer.respond(site.tap.forward(peer, request).status)
        stored.append(request)

    stored, content = [], content_of(2 * PART + 1)
    site.tap.intercept = answering("part", [after_the_next, at_once, at_once])
    assert site.upload("/azure/read", content).json() == summary(content)
    assert len(stored) == 2


@pytest.mark.parametrize("call", ["part", "complete"])
def test_upload_outlasts_a_lost_answer(site, call):
    content = content_of(PART + 1)
    site.tap.intercept = answering(call, [lost(site)])
    assert site.upload("/azure/read", content).json() == summary(content)
    assert len(site.tap.calls(call)) == {"part": 3, "complete": 2}[call]


def test_app_reads_only_the_ranges_that_it_needs(site):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as writer:
        writer.writestr("large", content_of(4 * MIB))
        writer.writestr("small", b"text")
    assert site.upload("/azure/unzip?member=small", archive.getvalue()).json() == summary(b"text")
    spans = [re.findall(r"\d+", call.headers["range"]) for call in site.tap.calls("get")]
    assert 0 < sum(int(last) - int(first) for first, last in spans) < MIB


def test_move_to_downloads_the_blob(site, tmp_path):
    content, kept = content_of(MIB), tmp_path / "kept"
    assert site.upload(f"/azure/move?to={kept}", content).json()["read"] == summary(content)
    assert kept.read_bytes() == content


def test_failed_read_names_the_blob_and_not_its_url(site):
    site.tap.intercept = failing(403, "AuthorizationFailure", "get")
    assert site.upload("/azure/read", b"content").status == 500
    wait_until(lambda: f"Cannot read az://{site.bucket.name}/in/box/" in site.app.log, "the error")
    assert "sig=" not in site.app.log


def test_refused_upload_leaves_no_blob_and_no_blocks(site):
    body = form(file("file", "a.bin", b"whole"), file("file", "b.bin", content_of(21 * MIB)))
    with site.leaving_nothing():
        response = site.gateway.request("POST", "/capped/form", FORM_HEADERS, body)
        assert response.refusal == (413, "file_too_large")
        wait_until(lambda: len(site.tap.calls("delete")) == 2, "the clean-up")


@pytest.mark.parametrize("lost_answers", [0, 1])
def test_blocks_of_an_upload_that_is_cut_off_are_cleared(site, lost_answers):
    site.tap.intercept = answering("put", [lost(site)] * lost_answers)
    with site.leaving_nothing():
        with begin(site.gateway, "/azure/read", one_file(content_of(2 * PART)), PART + MIB):
            wait_until(site.bucket.open_uploads, "a block")
        wait_until(lambda: site.tap.calls("delete"), "the clean-up")
    assert site.tap.sizes("put") == [0]


def test_blobs_go_when_their_time_is_up(servers, azurite, app):
    site = Site(servers, azurite, app, ROUTES, s3='retain = "1s"')
    body = form(*[file("file", "a.bin", b"content")] * 3)
    assert len(site.gateway.request("POST", "/azure/form", FORM_HEADERS, body).json()) == 3
    wait_until(lambda: not site.bucket.objects(), "the blobs to be deleted")
    wait_until(lambda: not list(site.gateway.spool.glob("retained/*/*")), "the note to go")


def test_app_that_does_not_know_azure_gets_the_body(servers, azurite):
    def decline_probes(peer, request):
        peer.receive(request)
        peer.respond(204 if request.method == "OPTIONS" else 200)

    old, content = servers.upstream(decline_probes), content_of(PART + 1)
    site = Site(servers, azurite, old, ROUTES)
    assert site.upload("/azure/read", content).status == 200
    probe, replay = old.requests
    assert probe.headers["spoolgate-store"] == "azure"
    assert replay.body == one_file(content)
    wait_until(lambda: not site.bucket.objects(), "the blob to be deleted")


def test_wrong_key_is_a_503_whose_log_line_names_azure(servers, azurite, app):
    site = Site(servers, azurite, app, ROUTES, env=WRONG_KEY)
    assert site.upload("/azure/read", b"content").refusal == UNAVAILABLE
    wait_until(lambda: "Azure put: 403 Forbidden" in site.gateway.log, "the cause")
    for text in ["S3", "SharedKey", WRONG_KEY["AZURE_STORAGE_ACCOUNT_KEY"]]:
        assert text not in site.gateway.log


def test_resumable_upload_goes_from_the_disk_to_the_container(servers, azurite):
    with isolated():
        env = SECRET | {"SPOOLGATE_SPOOL_DIR": ""}
        app = servers.app("apps.resumable", middleware=True, env=env)
    site = Site(servers, azurite, app, config('mode = "spool"\nstore = "azure"'))
    tus, content = Route(site.gateway, app), content_of(PART + 1)
    tus.begin(content, MIB).resume(content)
    tus.delivered_once(content)
    assert site.gateway.metric(HANDOFFS, kind="reference") == 1
    assert [site.bucket.read(key) for key in site.bucket.objects()] == [content]


@pytest.fixture
def doctor(servers, azurite, app):
    def run(table, env=None, upstream=app):
        env = azurite.credentials | SECRET | (env or {})
        with isolated():
            settings = route("azure", store="azure") + table
            findings = examine(servers, upstream.address, settings, env=env)
        for text in [ACCOUNT_KEY, "sig=", "S3", "s3:", "AWS"]:
            assert text not in findings.text
        return findings

    return run


def test_doctor_tries_the_container_and_leaves_it_empty(azurite, doctor):
    container = azurite.bucket()
    findings = doctor(container.table())
    assert findings.problems == []
    assert "a signed URL, as the app makes it, works" in findings.about("bucket")
    assert container.objects() == []


def test_doctor_has_cures_for_azure(servers, azurite, doctor):
    table = azurite.bucket().table()
    for findings, cure in [
        (doctor(table, WRONG_KEY), "correct `account`, and AZURE_STORAGE_ACCOUNT_KEY"),
        (doctor(table, {"AZURE_STORAGE_ACCOUNT_KEY": "not base64!"}), "the AZURE_* variables"),
        (doctor(azure_table("absent", azurite.address)), "create the container"),
        (doctor(azure_table("absent", servers.address())), "`endpoint`"),
    ]:
        assert findings.problems == [("FAIL", "bucket")]
        assert cure in findings.about("bucket")


def test_doctor_finds_a_middleware_that_does_not_know_azure(servers, azurite, app, doctor):
    def know_only_s3(peer, request):
        if request.headers.get("spoolgate-store") == "azure":
            peer.respond(204)
        else:
            peer.receive(request)
            headers = [pair for pair in request.headers.pairs if pair[0] != "content-length"]
            answer = app.request(request.method, request.target, headers, request.body)
            peer.send_head(answer.status, answer.headers.pairs)
            peer.send(answer.body)

    findings = doctor(azurite.bucket().table(), upstream=servers.upstream(know_only_s3))
    assert findings.problems == [("FAIL", "middleware")]
    assert "upgrade the spoolgate package" in findings.about("middleware")
