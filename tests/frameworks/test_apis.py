"""FastAPI, Starlette, Litestar and Django: the same small API, under each server."""

import socket
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest
from websockets.sync.client import connect

from frameworks.support import SERVERS, lines_of, shipped_config, start_app
from harness import FORM_HEADERS, KIB, MIB, chunked, field, file, form, request_bytes, wait_until
from harness.process import ROOT
from harness.samples import payload, summary

# Above Litestar's default limit, and above what any of the parsers keeps in memory.
LARGE = payload(12 * MIB)


class Stack(NamedTuple):
    framework: str
    server: str
    app: str
    handoff: str = "reference"


STACKS = [
    Stack("fastapi", "uvicorn", "app"),
    Stack("fastapi", "gunicorn", "app"),
    Stack("fastapi", "granian", "for_granian"),
    Stack("fastapi", "hypercorn", "for_hypercorn"),
    Stack("starlette", "uvicorn", "app"),
    Stack("litestar", "uvicorn", "app"),
    Stack("litestar", "uvicorn", "listed"),
    Stack("litestar", "uvicorn", "with_plugin"),
    Stack("litestar", "uvicorn", "plain", "replay"),
    Stack("django", "uvicorn", "asgi"),
    Stack("django", "gunicorn-wsgi", "wsgi", "replay"),
    Stack("django", "uvicorn", "adapted_asgi --factory"),
    Stack("django", "gunicorn-wsgi", "adapted_wsgi()"),
]


def on(*frameworks):
    chosen = [stack for stack in STACKS if not frameworks or stack.framework in frameworks]
    return pytest.mark.parametrize("stack", chosen, ids="-".join)


@pytest.fixture(scope="module")
def running():
    return {}


@pytest.fixture
def pair(stack, running, module_servers):
    """Each stack starts once, for the first test that needs it."""
    if stack not in running:
        command = f"{SERVERS[stack.server]} {stack.framework}_app:{stack.app}"
        app = start_app(module_servers, command)
        running[stack] = app, module_servers.gateway(app, shipped_config(stack.framework))
    return running[stack]


@pytest.fixture
def app(pair):
    return pair[0]


@pytest.fixture
def gateway(pair):
    return pair[1]


@pytest.fixture
def name():
    return f"{uuid.uuid4().hex}.png"


def upload(server, target, name, content, **options):
    return server.request(
        "POST", target, FORM_HEADERS, form(file("file", name, content)), **options
    )


@on()
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_large_upload_arrives_whole_and_leaves_the_spool(stack, app, gateway, name, framing):
    handoffs = gateway.metric("spoolgate_handoffs_total", kind=stack.handoff)
    response = upload(gateway, "/upload", name, LARGE, framing=framing)
    assert response.status == 200
    assert response.json()["file"] == summary(LARGE)
    assert app.journal(name) == ["started", "completed"]
    gateway.wait_for_metric("spoolgate_handoffs_total", handoffs + 1, kind=stack.handoff)
    gateway.wait_for_empty_spool()


@on("fastapi", "starlette")
@pytest.mark.parametrize("target", ["/upload", "/%75pload?title=caf%C3%A9+a%2Fb"])
def test_upload_is_the_spooled_file(gateway, name, target):
    response = upload(gateway, target, name, payload(MIB))
    assert Path(response.json()["path"]).is_relative_to(gateway.spool)


@on()
def test_small_chunked_image_passes_the_type_check(gateway, name):
    image = (ROOT / "tests/samples/photo.png").read_bytes()
    response = upload(gateway, "/avatar", name, image, framing="chunked")
    assert response.json()["file"] == summary(image)


@on()
def test_oversize_upload_is_refused(app, gateway, name):
    assert upload(gateway, "/avatar", name, LARGE).refusal == (413, "body_too_large")
    assert app.journal(name) == []


@on()
def test_program_named_as_an_image_is_refused(app, gateway, name):
    program = (ROOT / "tests/samples/program.elf").read_bytes()
    assert upload(gateway, "/avatar", name, program).refusal == (415, "type_not_allowed")
    assert app.journal(name) == []


@on("fastapi", "starlette", "litestar")
def test_streamed_body_at_the_limit_passes(gateway, name):
    response = gateway.request("PUT", f"/notes/{name}", body=payload(MIB), framing="chunked")
    assert response.json() == {"size": MIB}


@on("fastapi", "starlette", "litestar")
def test_body_refused_in_mid_stream_never_looks_complete(app, gateway, name):
    with gateway.connect() as client:
        client.send(request_bytes("PUT", f"/notes/{name}", {"Transfer-Encoding": "chunked"}))
        client.send(chunked(payload(512 * KIB), end=False))
        wait_until(lambda: app.journal(name), "the endpoint to start")
        client.send(chunked(payload(MIB)))
        assert client.response().refusal == (413, "body_too_large")
    assert wait_until(lambda: app.journal(name)[1:], "the endpoint to end") == ["aborted"]


@on()
def test_each_event_arrives_before_the_next_is_made(app, gateway):
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/events"))
        events = lines_of(client.iter_body(client.response_head().headers))
        assert next(events) == "data: ready"
        for word in ["one", "two", "three"]:
            app.feed(word)
            assert next(events) == f"data: {word}"
        app.feed("end")
        assert list(events) == []


@on("fastapi", "starlette", "litestar")
def test_websocket_carries_more_than_the_body_limit_in_order(gateway):
    with connect(f"ws://{gateway.address}/ws") as websocket:
        for seed in range(8):
            websocket.send(payload(256 * KIB, seed))
            assert websocket.recv(timeout=20) == payload(256 * KIB, seed)


@on("fastapi")
def test_app_sees_the_address_of_the_client(gateway):
    host, port = gateway.address.split(":")
    with gateway.connect() as client:
        client.close()
        client.sock = socket.create_connection((host, port), 20, source_address=("127.0.0.2", 0))
        assert client.request("GET", "/client").json() == "127.0.0.2"


@on("fastapi")
def test_openapi_document_shows_the_refusals(gateway):
    paths = gateway.request("GET", "/openapi.json").json()["paths"]
    assert {"413", "415"} <= paths["/avatar"]["post"]["responses"].keys()


@on("django")
def test_csrf_check_passes_with_no_trusted_origins(gateway, name):
    issued = gateway.request("GET", "/token")
    headers = FORM_HEADERS | {
        "Host": "localhost:8080",
        "Origin": "http://localhost:8080",
        "Cookie": issued.headers["set-cookie"].split(";")[0],
    }
    token = field("csrfmiddlewaretoken", issued.json()["token"].encode())
    attached = file("file", name, b"text")
    assert gateway.request("POST", "/form", headers, form(attached)).status == 403
    response = gateway.request("POST", "/form", headers, form(token, attached), framing="chunked")
    assert response.json()["file"] == summary(b"text")


@on("django")
def test_django_alone_loses_the_files_of_a_chunked_form(app, name):
    """The reason that config/django.toml streams nothing."""
    assert upload(app, "/upload", name, b"text", framing="chunked").json() == {"file": None}


def test_litestar_applies_its_own_limit_to_the_real_size(servers, name):
    app = start_app(servers, f"{SERVERS['uvicorn']} litestar_app:with_default_limit")
    gateway = servers.gateway(app, shipped_config("litestar"))
    assert upload(gateway, "/upload", name, payload(MIB)).status == 200
    assert upload(gateway, "/upload", name, LARGE).refusal == (413, None)
