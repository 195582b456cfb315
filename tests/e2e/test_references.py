"""Uploads by reference: moving them, trusting them, and how long they last."""

import hashlib
import hmac
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from apps.styles import APP_LIMIT, digest
from harness import FORM_HEADERS, KIB, MIB, field, file, form, wait_until

CONFIG = """
[defaults]
mode = "spool"
max_body = "20MiB"
spool_threshold = "64KiB"
"""
HANDOFFS = "spoolgate_handoffs_total"
REFUSED = (403, "invalid_reference")

CONTENT = random.Random(0).randbytes(MIB)
UPLOAD = form(field("title", b"Q3"), file("file", "dir/a.bin", CONTENT))


@pytest.fixture(scope="module")
def app(module_servers):
    return module_servers.app("apps.styles:keeper", middleware=True)


@pytest.fixture(scope="module")
def gateway(module_servers, app):
    return module_servers.gateway(app, CONFIG)


@pytest.fixture
def dest(servers):
    return servers.directory() / "kept"


def assert_received(response, content=CONTENT):
    assert response.status == 200, response.body
    assert response.json().items() >= digest(content).items()


@pytest.mark.parametrize(
    ("method", "headers", "body"),
    [("POST", FORM_HEADERS, UPLOAD), ("PUT", {}, CONTENT)],
    ids=["form", "raw"],
)
def test_move_to_keeps_the_spooled_files_inode(gateway, dest, method, headers, body):
    response = gateway.request(method, f"/keep?dest={dest}", headers, body)
    assert_received(response)
    assert Path(response.json()["from"]).parents[1] == gateway.spool
    gateway.wait_for_empty_spool()
    assert (dest.stat().st_ino, dest.stat().st_nlink) == (response.json()["inode"], 1)
    assert dest.read_bytes() == CONTENT


def test_move_to_works_below_the_threshold_and_gives_the_same_mode(gateway, dest):
    modes = []
    for content in (CONTENT, b"small"):
        assert_received(gateway.request("PUT", f"/keep?dest={dest}", body=content), content)
        assert dest.read_bytes() == content
        modes.append(dest.stat().st_mode)
    assert modes[0] == modes[1]


def test_app_sees_the_gateways_checksum_and_detected_type(servers, app, dest):
    gateway = servers.gateway(app, CONFIG + 'checksum = "sha256"')
    png = b"\x89PNG\r\n\x1a\n" + CONTENT
    body = form(file("file", "a.txt", png, "text/plain"))
    kept = gateway.request("POST", f"/keep?dest={dest}", FORM_HEADERS, body).json()
    assert (kept["gateway_sha256"], kept["detected_type"]) == (digest(png)["sha256"], "image/png")
    # Later tests share this spool, and not this gateway.
    gateway.wait_for_empty_spool()


@pytest.mark.parametrize(
    "target", ["/sync?", "/%73ync", "/sync?a=%2F&b=c+d?", '/sync?a={"<b>":`c`}']
)
def test_reference_is_accepted_for_any_spelling_of_a_target(gateway, target):
    assert gateway.request("POST", target, FORM_HEADERS, UPLOAD).json()["uncopied"]


@pytest.mark.parametrize("args", [["--root-path", "/api"], ["--http", "h11"]], ids=" ".join)
def test_reference_is_accepted_under_other_server_options(servers, args):
    gateway = servers.gateway(servers.app("apps.styles", middleware=True, args=args), CONFIG)
    assert gateway.request("POST", "/mounted/sync?a", FORM_HEADERS, UPLOAD).json()["uncopied"]


def test_thousand_files_arrive_by_reference(gateway):
    contents = [b"%100d" % number for number in range(1000)]
    body = form(*(file("file", "a.txt", content) for content in contents))
    received = gateway.request("POST", "/list", FORM_HEADERS, body).json()
    assert [each["sha256"] for each in received] == [digest(c)["sha256"] for c in contents]
    assert all(each["uncopied"] for each in received)


def test_background_task_holds_the_files_until_it_ends(gateway, servers):
    folder = servers.directory()
    gateway.wait_for_empty_spool()
    headers = FORM_HEADERS | {"Connection": "close"}
    with gateway.connect() as client:
        assert client.request("POST", f"/background?folder={folder}", headers, UPLOAD).status == 200
        client.read_to_close()
    assert len(gateway.spooled()) == 1

    (folder / "go").touch()
    wait_until((folder / "result").exists, "the background task")
    result = json.loads((folder / "result").read_text())
    assert result.items() >= (digest(CONTENT) | {"uncopied": True}).items()
    gateway.wait_for_empty_spool()


class Captured:
    """A real manifest for `POST /sync?user=1`, whose files stay until `finish()`."""

    def __init__(self, servers, app):
        self._app = app
        self._finished = threading.Event()
        upstream = servers.upstream(self._hold)
        self._gateway = servers.gateway(upstream, CONFIG + 'handoff = "manifest"', spool=app.spool)
        self._response = servers.enter_context(ThreadPoolExecutor(1)).submit(
            self._gateway.request, "POST", "/sync?user=1", FORM_HEADERS, UPLOAD
        )
        servers.callback(self._finished.set)
        (request,) = wait_until(lambda: upstream.completed, "the manifest")
        self.body = request.body
        self.content_type = request.headers["content-type"]
        self.signature = request.headers["spoolgate-signature"]
        self.key = (app.spool / "secret").read_bytes().strip()

    def _hold(self, peer, request):
        peer.receive(request)
        self._finished.wait(60)
        peer.respond()

    def finish(self):
        self._finished.set()
        assert self._response.result().status == 200
        self._gateway.wait_for_empty_spool()

    def sign(self, key):
        self.signature = "v1=" + hmac.new(key, self.body, hashlib.sha256).hexdigest()

    def change(self, **keys):
        self.body = json.dumps(json.loads(self.body) | keys).encode()

    def send(self, method="POST", target="/sync?user=1", *, to=None):
        headers = {"Content-Type": self.content_type}
        if self.signature:
            headers["Spoolgate-Signature"] = self.signature
        return (to or self._app).request(method, target, headers, self.body)


@pytest.fixture
def captured(servers, app):
    captured = Captured(servers, app)
    # Each refusal below is then due to what its test changed.
    assert_received(captured.send())
    yield captured
    captured.finish()


def test_forged_manifest_is_refused(captured):
    captured.sign(b"another key")
    assert captured.send().refusal == REFUSED
    captured.signature = None
    assert captured.send().refusal == REFUSED


def test_altered_manifest_is_refused(captured):
    captured.body = captured.body.replace(b'"Q3"', b'"Q4"')
    assert captured.send().refusal == REFUSED


def test_expired_manifest_is_refused(captured):
    captured.change(expires=1)
    captured.sign(captured.key)
    response = captured.send()
    assert response.refusal == REFUSED
    assert "expired" in response.json()["detail"]


def test_redirected_manifest_is_refused(captured):
    assert captured.send("POST", "/async?user=1").refusal == REFUSED
    assert captured.send("POST", "/sync?user=2").refusal == REFUSED
    assert captured.send("PUT", "/sync?user=1").refusal == REFUSED


def test_manifest_is_refused_once_its_request_is_over(captured):
    captured.finish()
    assert captured.send().refusal == REFUSED


def test_client_cannot_send_even_a_valid_manifest_through_the_gateway(captured, gateway):
    status, code = captured.send(to=gateway).refusal
    assert status in (400, 415)
    assert code not in (None, "invalid_reference")


@pytest.mark.parametrize("content", [b"tiny", CONTENT], ids=["small", "large"])
def test_app_without_the_middleware_verifies_the_manifest_itself(servers, dest, content):
    gateway = servers.gateway(servers.app("apps.styles:reader"), CONFIG + 'handoff = "manifest"')
    body = form(field("title", b"Q3"), file("file", "dir/a.bin", content))
    response = gateway.request("POST", f"/read?dest={dest}", FORM_HEADERS, body)
    assert response.json() == {
        "fields": {"title": "Q3"},
        "filename": "a.bin",
        "size": len(content),
        "inode": dest.stat().st_ino,
    }
    gateway.wait_for_empty_spool()
    assert dest.read_bytes() == content


@pytest.fixture(scope="module")
def limited(module_servers):
    app = module_servers.app("apps.styles:limited", middleware=True)
    return module_servers.gateway(app, CONFIG)


@pytest.mark.parametrize(("over", "status"), [(0, 200), (1, 413)])
@pytest.mark.parametrize(
    ("target", "limit"),
    [
        ("/sync", APP_LIMIT),
        ("/stream", APP_LIMIT),
        ("/mounted/sync", APP_LIMIT),
        ("/raised", 4 * APP_LIMIT),
        ("/lowered", APP_LIMIT // 2),
    ],
)
def test_apps_own_max_body_size_applies_to_the_real_size(limited, target, limit, over, status):
    framing = len(form(file("file", "a", b"")))
    body = form(file("file", "a", b"x" * (limit - framing + over)))
    before = limited.metric(HANDOFFS, kind="reference")
    assert limited.request("POST", target, FORM_HEADERS, body).status == status
    limited.wait_for_metric(HANDOFFS, before + 1, kind="reference")
    limited.wait_for_empty_spool()


def test_manifest_larger_than_the_apps_limit_passes_when_the_body_is_not(limited):
    # Bytes that are not UTF-8 grow by a third in the manifest.
    body = form(field("a", b"\xff" * 900 * KIB), file("file", "a", b"x"))
    assert limited.request("POST", "/sync", FORM_HEADERS, body).json()["uncopied"]


@pytest.mark.parametrize(
    ("app_secret", "same_spool", "kind"),
    [("shared", True, "reference"), ("other", True, "replay"), ("shared", False, "replay")],
)
def test_app_gets_a_replay_unless_it_shares_spool_and_secret(servers, app_secret, same_spool, kind):
    app = servers.app("apps.styles", middleware=True, env={"SPOOLGATE_SECRET": app_secret})
    spool = app.spool if same_spool else servers.directory() / "spool"
    gateway = servers.gateway(app, CONFIG, spool=spool, env={"SPOOLGATE_SECRET": " shared\n"})
    assert_received(gateway.request("POST", "/sync", FORM_HEADERS, UPLOAD))
    gateway.wait_for_metric(HANDOFFS, 1, kind=kind)
    gateway.wait_for_empty_spool()
