"""Uploads reach the endpoint once, whatever the app's server does with its connections."""

import hmac
import select
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import FORM_HEADERS, KIB, MIB, field, file, form, request_bytes, wait_until
from harness.samples import payload, summary
from harness.wait import TIMEOUT
from harness.wire import head_bytes

CONFIG = '[defaults]\nmode = "spool"\nmax_body = "8MiB"'
SECRET = {"SPOOLGATE_SECRET": "k" * 32}
HANDOFFS = "spoolgate_handoffs_total"
CONTENT = payload(MIB)
UPLOAD = form(file("file", "a.bin", CONTENT))
CLOSING = {
    "keep-alive 0": ["--timeout-keep-alive", "0"],
    "keep-alive 0 on h11": ["--timeout-keep-alive", "0", "--http", "h11"],
    "connection: close": ["--header", "Connection:close", "--http", "h11"],
}


@pytest.mark.parametrize("middleware", [True, False], ids=["middleware", "none"])
@pytest.mark.parametrize("server", CLOSING)
def test_server_that_closes_each_connection_gets_every_upload_once(servers, server, middleware):
    app = servers.app("apps.closing", middleware=middleware, args=CLOSING[server])
    gateway = servers.gateway(app, CONFIG)

    def upload(content):
        return gateway.request("POST", "/form", FORM_HEADERS, form(file("file", "a", content)))

    contents = [CONTENT, b"small"] * 20
    with ThreadPoolExecutor(4) as pool:
        responses = list(pool.map(upload, contents))
    assert [response.json() for response in responses] == [
        summary(content) | {"uncopied": middleware and content is CONTENT} for content in contents
    ]
    assert app.request("GET", "/runs").json() == 40
    gateway.wait_for_metric(HANDOFFS, 20, kind="reference" if middleware else "replay")
    wait_until(lambda: len(gateway.access_log()) == 40, "the log to catch up")
    assert ("did not answer the probe" in gateway.log) != middleware
    gateway.wait_for_empty_spool()


def test_busy_server_with_no_keep_alive_is_not_taken_for_one_that_has_it(servers):
    app = servers.app("apps.closing", middleware=True, args=CLOSING["keep-alive 0"])
    gateway = servers.gateway(app, CONFIG)

    def upload(target):
        return gateway.request("POST", target, FORM_HEADERS, UPLOAD).status

    assert upload("/form") == 200
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(upload, ["/busy"] * 18)) == [200] * 18
    assert app.request("GET", "/runs").json() == 19


@pytest.fixture(scope="module")
def closing(module_servers):
    app = module_servers.app("apps.closing", middleware=True, args=CLOSING["connection: close"])
    return module_servers.gateway(app, CONFIG)


def test_offered_upload_can_be_answered_with_a_stream(closing):
    assert closing.request("POST", "/echo", body=CONTENT).body == CONTENT


def test_app_that_took_an_offered_file_may_listen_for_a_disconnect(closing):
    response = closing.request("POST", "/take-and-listen", FORM_HEADERS, UPLOAD)
    assert response.json() == summary(CONTENT)


def test_manifest_too_large_for_an_offer_is_replayed(closing):
    body = form(field("text", b"x" * 30 * KIB), file("file", "a.bin", CONTENT))
    received = closing.request("POST", "/form", FORM_HEADERS, body).json()
    assert received == summary(CONTENT) | {"uncopied": False}
    wait_until(lambda: "many files or long fields" in closing.log, "the warning")


def answer_probe(peer, request, headers):
    message = b"spoolgate-probe:" + request.headers["spoolgate-probe"].encode()
    proof = hmac.new(SECRET["SPOOLGATE_SECRET"].encode(), message, "sha256").hexdigest()
    peer.send_head(204, {"Spoolgate-Probe": f"v1={proof}", **headers})


def answer_probe_and_close(peer, request, headers):
    answer_probe(peer, request, {"Connection": "close", **headers})
    peer.close()


def test_upload_waits_for_an_app_that_dies_during_the_probe(servers):
    dying = servers.upstream(lambda *_: dying.stop())
    gateway = servers.gateway(dying, CONFIG)
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/form", FORM_HEADERS, UPLOAD))
        gateway.wait_for_metric("spoolgate_waiting_requests", 1)
        successor = servers.upstream(address=dying.address)
        assert client.response().body == b"ok"
    assert summary(successor.completed[-1].body) == summary(UPLOAD)


def test_manifest_that_was_not_read_goes_to_a_new_connection(servers):
    pooled, all_are_here = set(), threading.Barrier(8, timeout=TIMEOUT)

    def like_a_uvicorn_that_stops(peer, request):
        own = {"Server": "uvicorn", "Spoolgate-Server": upstream.address}
        if request.method == "OPTIONS":
            return answer_probe(peer, request, own)
        if request.connection in pooled:
            return peer.reset()
        if request.method == "GET":
            pooled.add(request.connection)
            all_are_here.wait()
        peer.receive(request)
        peer.respond(headers=own)

    upstream = servers.upstream(like_a_uvicorn_that_stops)
    gateway = servers.gateway(upstream, CONFIG, env=SECRET)
    with ThreadPoolExecutor(8) as clients:
        list(clients.map(lambda _: gateway.request("GET", "/"), range(8)))
    assert gateway.request("POST", "/form", FORM_HEADERS, UPLOAD).status == 200
    assert gateway.wait_for_access(method="POST")["handoff"] == "reference"


@pytest.mark.parametrize("order", ["continue", "response first", "no offers"])
def test_next_connection_may_reach_an_app_without_the_middleware(servers, order):
    def two_apps_at_one_address(peer, request):
        if request.method == "OPTIONS":
            offers = {} if order == "no offers" else {"Spoolgate-Accept": "offer"}
            return answer_probe_and_close(peer, request, offers)
        if order == "continue":
            peer.send_head(100)
            peer.receive(request)
        peer.send_head(headers={"Content-Length": 2})
        if order != "continue":
            peer.receive(request)
        peer.send(b"ok")

    upstream = servers.upstream(two_apps_at_one_address)
    gateway = servers.gateway(upstream, CONFIG, env=SECRET)
    assert gateway.request("POST", "/form", FORM_HEADERS, UPLOAD).body == b"ok"
    _, upload = upstream.requests
    assert upload.headers["content-type"] == FORM_HEADERS["Content-Type"]
    assert summary(upload.body) == summary(UPLOAD)
    gateway.wait_for_metric(HANDOFFS, 1, kind="replay")
    assert "did not answer the probe" not in gateway.log


@pytest.mark.parametrize(
    ("interim", "kind"),
    [
        ([(100, {}), (103, {"Spoolgate-Offer": "taken"})], "reference"),
        ([(103, {"Spoolgate-Offer": "taken"})], "reference"),
        ([(100, {}), (103, {"Link": "</a.css>; rel=preload"})], "replay"),
    ],
    ids=["after continue", "alone", "other hints"],
)
def test_offer_that_is_taken_in_early_hints_keeps_its_body_back(servers, interim, kind):
    def slow_app(peer, request):
        if request.method == "OPTIONS":
            return answer_probe_and_close(peer, request, {"Spoolgate-Accept": "offer"})
        # One write, since the gateway waits only a second for what follows a 100 Continue.
        heads = (
            head_bytes(f"HTTP/1.1 {code} Scripted", fields.items()) for code, fields in interim
        )
        peer.send(b"".join(heads))
        # Longer than the gateway waits after a 100 Continue.
        if select.select([peer.sock], [], [], 1.5 if kind == "reference" else 20)[0]:
            peer.receive(request)
        peer.respond(body=b"ok")

    upstream = servers.upstream(slow_app)
    gateway = servers.gateway(upstream, CONFIG, env=SECRET)
    with gateway.connect() as client:
        response = client.request("POST", "/form", FORM_HEADERS, UPLOAD)
        if kind == "replay":
            assert (response.status, response.headers["link"]) == (103, "</a.css>; rel=preload")
            response = client.response()
    assert (response.status, response.body) == (200, b"ok")
    assert "spoolgate-offer" not in response.headers
    _, upload = upstream.requests
    assert upload.body == (None if kind == "reference" else UPLOAD)
    gateway.wait_for_metric(HANDOFFS, 1, kind=kind)


def test_app_that_dies_after_taking_an_offer_is_not_called_again(servers):
    def dying_app(peer, request):
        if request.method == "OPTIONS":
            return answer_probe_and_close(peer, request, {"Spoolgate-Accept": "offer"})
        peer.send_head(103, {"Spoolgate-Offer": "taken"})
        peer.close()

    upstream = servers.upstream(dying_app)
    gateway = servers.gateway(upstream, CONFIG, env=SECRET)
    assert gateway.request("POST", "/form", FORM_HEADERS, UPLOAD).status == 502
    assert [request.method for request in upstream.requests] == ["OPTIONS", "POST"]


def test_wrong_secret_is_named_in_the_gateways_log_once(servers):
    app = servers.app("apps.closing", middleware=True, env={"SPOOLGATE_SECRET": "another"})
    gateway = servers.gateway(app, CONFIG, env=SECRET)
    for _ in range(2):
        assert gateway.request("POST", "/raw", body=CONTENT).json() == summary(CONTENT)
    wait_until(lambda: len(gateway.access_log()) == 2, "both access lines")
    assert gateway.log.count("the app has another secret than the gateway") == 1
    assert "did not answer the probe" not in gateway.log


def probes(app):
    return app.log.count('"OPTIONS ')


def test_same_target_on_one_connection_is_probed_once(servers):
    app = servers.app("apps.closing", middleware=True)
    # Small, since an answer holds for a second, however few uploads fit in that.
    body = form(file("file", "a.bin", b"small"))
    with servers.gateway(app, CONFIG + "\nspool_threshold = 0").connect() as client:
        for _ in range(10):
            assert client.request("POST", "/form", FORM_HEADERS, body).json()["uncopied"]
    # A stall on a busy machine may outlast the pool's idle time once or twice.
    assert 1 <= probes(app) <= 3


def test_answer_to_a_probe_does_not_hold_for_another_target(servers):
    app = servers.app("apps.closing:two_apps")
    with servers.gateway(app, CONFIG).connect() as client:
        for prefix in ["with", "without"] * 3:
            assert client.request("POST", f"/{prefix}/raw", body=CONTENT).json() == summary(CONTENT)


def test_upload_is_replayed_if_the_app_stops_taking_manifests(servers):
    app = servers.app("apps.closing", middleware=True)
    gateway = servers.gateway(app, CONFIG)
    with gateway.connect() as client:
        assert client.request("POST", "/form", FORM_HEADERS, UPLOAD).json()["uncopied"]
        (gateway.spool / "secret").write_text("another")
        for _ in range(2):
            received = client.request("POST", "/form", FORM_HEADERS, UPLOAD).json()
            assert received == summary(CONTENT) | {"uncopied": False}
    assert app.request("GET", "/runs").json() == 3
    gateway.wait_for_metric(HANDOFFS, 2, kind="replay")


def test_copy_that_the_app_owns_up_to_is_logged_and_counted(servers):
    def own_up(peer, request):
        peer.receive(request)
        peer.respond(headers={"Spoolgate-Copied": request.target[1:]})

    gateway = servers.gateway(servers.upstream(own_up), CONFIG + '\nhandoff = "manifest"')
    for cause in ("parse", "move", "other"):
        assert "spoolgate-copied" not in gateway.request("POST", f"/{cause}", body=b"hi").headers
    lines = [gateway.wait_for_access(path=f"/{cause}") for cause in ("parse", "move", "other")]
    assert [line.get("copied") for line in lines] == ["parse", "move", None]
    assert gateway.metrics().values("spoolgate_app_copies_total") == [1, 1]
