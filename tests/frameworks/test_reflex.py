"""Reflex's backend, spoken to as its frontend does. Building that frontend takes downloads."""

import json
import shutil
import uuid

import pytest
from websockets.sync.client import connect

from frameworks.support import APPS, lines_of, shipped_config, start_app
from harness import FORM_HEADERS, MIB, file, form, request_bytes
from harness.samples import payload, summary
from harness.user import share

COMMAND = "reflex run --env prod --backend-only --backend-host {host} --backend-port {port}"
FRONTEND = "http://localhost:3000"
STATE = "reflex___state____state.uploads___uploads____state"


def values_in(update):
    """The app's one state variable, if this update sets it."""
    changed = update.get("delta", {}).get(STATE, {})
    return [value for name, value in changed.items() if name.startswith("value")]


class Tab:
    """One browser tab: Socket.IO over the /_event WebSocket, and uploads with the same token."""

    def __init__(self, websocket, token):
        self.websocket = websocket
        self.token = token
        assert websocket.recv(timeout=20).startswith("0{")
        websocket.send("40/_event,")
        self._packet("40/_event,")

    def _packet(self, prefix):
        while not (packet := self.websocket.recv(timeout=20)).startswith(prefix):
            if packet == "2":  # a ping
                self.websocket.send("3")
        return json.loads(packet.removeprefix(prefix))

    def emit(self, handler, **arguments):
        event = {"name": f"{STATE}.{handler}", "payload": arguments}
        event["router_data"] = {"pathname": "/", "asPath": "/", "query": {}}
        self.websocket.send("42/_event," + json.dumps(["event", event]))

    def next_value(self):
        """The next value that is not the initial, empty one."""
        while not any(values := values_in(self._packet("42/_event,")[1])):
            pass
        return values[0]

    def upload_headers(self, handler):
        return FORM_HEADERS | {
            "Origin": FRONTEND,
            "Reflex-Client-Token": self.token,
            "Reflex-Event-Handler": f"{STATE}.{handler}",
        }


@pytest.fixture(scope="module", params=["granian", "uvicorn"])
def app(request, module_servers):
    # Reflex writes into its project's folder.
    directory = module_servers.directory()
    shutil.copytree(APPS / "reflex_project", directory, dirs_exist_ok=True)
    share(directory)  # The copy has taken the mode of the original.
    granian = str(request.param == "granian")
    app = start_app(module_servers, COMMAND, directory, REFLEX_USE_GRANIAN=granian)
    assert app.request("GET", "/ping").headers["server"] == request.param
    return app


@pytest.fixture(scope="module")
def gateway(module_servers, app):
    return module_servers.gateway(app, shipped_config("reflex"))


@pytest.fixture
def tab(gateway):
    token = str(uuid.uuid4())
    url = f"ws://{gateway.address}/_event/?token={token}&EIO=4&transport=websocket"
    with connect(url, origin=FRONTEND) as websocket:
        yield Tab(websocket, token)


def values_of(lines):
    return (value for line in lines for value in values_in(json.loads(line)) if value)


def test_upload_by_reference_answers_with_an_update_for_each_file(gateway, tab):
    contents = [payload(3 * MIB, seed) for seed in range(3)]
    body = form(*(file("files", f"{n}.bin", content) for n, content in enumerate(contents)))
    references = gateway.metric("spoolgate_handoffs_total", kind="reference")

    response = gateway.request("POST", "/_upload", tab.upload_headers("receive"), body)

    assert response.status == 200
    assert response.headers["content-type"] == "application/x-ndjson"
    assert response.headers["access-control-allow-origin"] in (FRONTEND, "*")
    digests = [summary(content)["sha256"] for content in contents]
    assert list(values_of(response.body.splitlines())) == digests
    gateway.wait_for_metric("spoolgate_handoffs_total", references + 1, kind="reference")
    gateway.wait_for_empty_spool()


def test_each_ndjson_line_arrives_before_the_next_is_made(app, gateway, tab):
    body = form(file("files", "slow.bin", payload(MIB)))
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/_upload", tab.upload_headers("receive_slowly"), body))
        values = values_of(lines_of(client.iter_body(client.response_head().headers)))
        assert next(values) == "ready"
        for word in ["one", "two", "three"]:
            app.feed(word)
            assert next(values) == word
        app.feed("end")
        assert list(values) == []


def test_move_to_keeps_the_spooled_file(app, gateway, tab):
    content = payload(MIB)
    body = form(file("files", "kept.bin", content))
    response = gateway.request("POST", "/_upload", tab.upload_headers("keep"), body)
    assert (app.directory / "kept").read_bytes() == content
    assert list(values_of(response.body.splitlines())) == ["2 links"]


def test_frontend_may_read_a_refusal_and_keeps_its_socket(gateway, tab):
    headers = tab.upload_headers("receive") | {"Content-Length": 1024 * MIB + 1}
    response = gateway.request("POST", "/_upload", headers)
    assert response.refusal == (413, "body_too_large")
    assert response.headers["access-control-allow-origin"] == FRONTEND

    tab.emit("count", start=7, stop=8)
    assert tab.next_value() == "7"


def test_updates_arrive_in_order(tab):
    for start in range(0, 200, 20):
        tab.emit("count", start=start, stop=start + 20)
    assert [tab.next_value() for _ in range(200)] == [str(number) for number in range(200)]
