"""`openapi`: the limits, written into the app's own document."""

import gzip
import json

import jsonschema
import pytest
from openapi_spec_validator import validate

from harness import MIB, chunked
from harness.certificates import Https
from harness.command import reload

APP = '''
from fastapi import FastAPI, UploadFile
from fastapi.middleware.gzip import GZipMiddleware

app, inner = FastAPI(), FastAPI()
app.add_middleware(GZipMiddleware, minimum_size=1)
app.mount("/v2", inner)

@app.post("/users/{id}/avatar", responses={413: {"description": "Over quota"}})
def avatar(id: int, file: UploadFile):
    """Sets the picture."""

@app.get("/users/{id}/avatar")
def picture(id: int): ...

@app.post("/notes")
def note(note: dict): ...

@app.post("/trial")
def trial(file: UploadFile): ...

@inner.post("/upload")
def upload(file: UploadFile): ...
'''
ROUTES = """
[[route]]
path = "/users/{user:int}/avatar"
max_body = "5MiB"
max_file = "2MiB"
require_length = true
allow_types = ["image/png", "image/jpeg"]
allow_extensions = [".png"]
max_pixels = 1_000_000
[[route]]
path = "/trial"
enforce = false
[[route]]
path = "/v2/upload"
max_body = "7MiB"
"""
CONFIG = f'openapi = "/openapi.json"\n{ROUTES}'
AVATAR = "/users/{id}/avatar"
SMALL = json.dumps({"openapi": "3.1.0", "paths": {"/a": {"post": {}}}}).encode()


@pytest.fixture(scope="module")
def app(fastapi):
    return fastapi(APP)


@pytest.fixture(scope="module")
def https(module_servers, app):
    return Https(module_servers, app, CONFIG)


@pytest.fixture(scope="module")
def paths(https):
    return https.gateway.request("GET", "/openapi.json").json()["paths"]


def test_annotated_document_is_valid_and_differs_only_where_limits_apply(app, https):
    own, served = (it.request("GET", "/openapi.json").json() for it in (app, https.gateway))
    validate(served)
    for path in (AVATAR, "/notes"):
        assert served["paths"][path].pop("post") != own["paths"][path].pop("post")
    assert served == own


def test_description_keeps_its_text_and_gains_the_limits(paths):
    description = paths[AVATAR]["post"]["description"]
    assert description.startswith("Sets the picture.\n\n")
    assert "Each picture: at most 1000000 pixels" in description
    for text in ("Body: at most 5 MiB", "file: at most 2 MiB", "`image/jpeg`", "`.png`"):
        assert text in description


def test_only_the_responses_that_apply_are_added(paths):
    assert set(paths[AVATAR]["post"]["responses"]) == {"200", "411", "413", "415", "422"}
    assert set(paths["/notes"]["post"]["responses"]) == {"200", "413", "422"}


def test_own_response_keeps_its_text_and_the_schema_fits_a_real_refusal(https, paths):
    response = paths[AVATAR]["post"]["responses"]["413"]
    assert response["description"] == "Over quota"
    refusal = https.gateway.request("POST", "/users/7/avatar", {"Content-Length": 6 * MIB})
    jsonschema.validate(
        refusal.json(), response["content"][refusal.headers["content-type"]]["schema"]
    )


def test_app_that_compresses_is_annotated_for_a_browser(app, https, paths):
    headers = {"Accept-Encoding": "gzip, br"}
    assert app.request("GET", "/openapi.json", headers).headers["content-encoding"] == "gzip"
    with https.http2() as client:
        assert client.request("GET", "/openapi.json?v=1", headers).json()["paths"] == paths


def test_mounted_app_gets_the_limits_of_its_full_path(servers, app):
    gateway = servers.gateway(app, f'openapi = "/v2/openapi.json"\n{ROUTES}')
    paths = gateway.request("GET", "/v2/openapi.json").json()["paths"]
    assert "7 MiB" in paths["/upload"]["post"]["description"]


def test_document_is_untouched_unless_asked_for(servers, app):
    served = servers.gateway(app, ROUTES).request("GET", "/openapi.json")
    assert served.body == app.request("GET", "/openapi.json").body


def test_document_follows_a_reload_and_so_has_no_validator(servers, upstream):
    def send_in_chunks(peer, request):
        peer.send_head(200, {"ETag": '"1"', "Transfer-Encoding": "chunked"})
        peer.send(chunked(SMALL, 7))

    upstream.script = send_in_chunks
    gateway = servers.gateway(upstream, CONFIG)
    gateway.write_config(f'{CONFIG}[defaults]\nmax_body = "3MiB"')
    assert reload(gateway)
    response = gateway.request("GET", "/openapi.json", {"If-None-Match": '"1"'})
    assert "3 MiB" in response.json()["paths"]["/a"]["post"]["description"]
    assert "etag" not in response.headers
    assert "if-none-match" not in upstream.requests[0].headers


@pytest.mark.parametrize(
    ("status", "body"),
    [
        pytest.param(200, b"openapi: 3.1.0\npaths: {}\n", id="YAML"),
        pytest.param(200, SMALL[:-1], id="cut short"),
        pytest.param(200, b"", id="empty"),
        pytest.param(200, b"[1, 2]", id="not an object"),
        pytest.param(200, b'{"paths": {"/a": {"post": {"responses": 1}}}}', id="odd shape"),
        pytest.param(200, gzip.compress(SMALL), id="compressed unasked"),
        pytest.param(200, SMALL + b" " * (17 * MIB), id="huge"),
        pytest.param(401, SMALL, id="not a 200"),
    ],
)
def test_what_cannot_be_annotated_passes_unchanged(servers, upstream, status, body):
    upstream.script = lambda peer, _: peer.respond(status, {"ETag": '"1"'}, body)
    response = servers.gateway(upstream, CONFIG).request("GET", "/openapi.json")
    assert (response.status, response.headers["etag"], response.body) == (status, '"1"', body)


@pytest.mark.parametrize("number", [2**63 - 1, 2**64 + 1, 123456789.12345679])
def test_numbers_of_the_app_keep_their_values(servers, upstream, number):
    document = json.dumps(json.loads(SMALL) | {"x-example": number}).encode()
    upstream.script = lambda peer, _: peer.respond(body=document)
    served = servers.gateway(upstream, CONFIG).request("GET", "/openapi.json").json()
    assert served["x-example"] == number
