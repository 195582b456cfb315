"""Requests that fit a lax route, but that a real framework gives to a strict endpoint."""

import sys

import pytest

from harness import net
from harness.client import Endpoint
from harness.process import ROOT, Process
from resumable.tus import BYTES, TUS

PNG, PAGE = b"\x89PNG\r\n\x1a\n" + bytes(100), b"<html><script>"
UUID = "123e4567-e89b-12d3-a456-426614174000"
KEY = {"X-Key": "yes"}
STRICT = 'authorize = "/may"\nallow_types = "image/png"\n'
OPEN = 'authorize = "off"\nallow_types = "off"\n'
COMMANDS = {
    "flask": "gunicorn --bind {} apps.rivals:overriding",
    "django": "waitress --listen {} apps.rivals:django_app",
    "litestar": "hypercorn --workers 0 --root-path /api/v1 --bind {} apps.rivals:litestar_app",
}


def route(path, settings=""):
    return f'[[route]]\npath = "{path}"\n{settings}\n'


ROUTES = 'trusted_proxies = ["127.0.0.1"]\n' + "".join(
    [
        route("/files/{name}"),
        route("/files/{rest:path}", STRICT),
        route("/u/{key:uuid}"),
        route("/u/{name}", STRICT),
        route("/f/{number:float}"),
        route("/f/{name}", STRICT),
        route("/t", 'methods = "POST"\nresumable = true'),
        route("/t", STRICT),
        route("/hosted", f'host = "a.test"\nresumable = true\n{STRICT}'),
        route("/hosted", "resumable = true"),
    ]
)
DEFAULTS = f"[defaults]\nmax_body = 1000\n{STRICT}" + "".join(
    [
        route("/pub/{number:int}", OPEN + "max_body = 5000"),
        route("/t", OPEN + 'methods = "POST"'),
        route("/slash", OPEN),
    ]
)


class Site(Process, Endpoint):
    def __init__(self, servers, name, config):
        self.address = servers.address()
        arguments = [sys.executable, "-m", *COMMANDS[name].format(self.address).split()]
        directory = servers.directory()
        env = {"PYTHONPATH": str(ROOT / "tests"), "XDG_RUNTIME_DIR": str(directory)}
        super().__init__(arguments, directory, env)
        servers.callback(self.terminate)
        self.start()
        self.gateway = servers.gateway(self.address, config)

    def is_ready(self):
        return net.accepts(self.address)


@pytest.fixture(scope="module")
def flask(module_servers):
    return Site(module_servers, "flask", ROUTES)


@pytest.fixture(scope="module")
def guarded(module_servers, flask):
    return module_servers.gateway(flask.address, DEFAULTS)


def post(server, target, body=PAGE, headers=None):
    response = server.request("POST", target, headers or {}, body)
    return response.body.decode() if response.status == 200 else response.status


def assert_strict(app, gateway, target, headers=None):
    headers = headers or {}
    assert post(app, target, headers=headers) == "strict"
    assert post(gateway, target, PNG, headers) == 403
    assert post(gateway, target, PAGE, headers | KEY) == 415
    assert post(gateway, target, PNG, headers | KEY) == "strict"


@pytest.mark.parametrize(
    "target", ["/files/a/", "/files/a%2F", "/files/a//", "/u/" + UUID.replace("-", ""), "/f/1"]
)
def test_rules_hold_where_flask_passes_over_the_lax_endpoint(flask, target):
    assert_strict(flask, flask.gateway, target)


@pytest.mark.parametrize("target", ["/files/a", f"/u/{UUID}", "/f/1.5", "/t"])
def test_usual_spelling_gets_the_lax_route_alone(flask, target):
    assert post(flask.gateway, target) == "lax"


def test_rules_hold_for_an_upper_case_uuid_in_django(servers):
    django = Site(servers, "django", ROUTES)
    assert_strict(django, django.gateway, f"/u/{UUID.upper()}")
    assert post(django.gateway, f"/u/{UUID}") == "lax"


def test_defaults_guard_the_endpoint_that_has_no_route(flask, guarded):
    assert_strict(flask, guarded, "/pub/-1")
    assert_strict(flask, guarded, "/t", {"X-HTTP-Method": "PUT"})
    assert post(guarded, "/pub/1") == post(guarded, "/slash/") == "lax"


def test_defaults_do_not_lower_the_routes_max_body(guarded):
    assert post(guarded, "/pub/-1", PNG + bytes(2000), KEY) == "strict"
    assert post(guarded, "/pub/-1", PNG + bytes(5000), KEY) == 413


def test_rules_hold_where_litestar_cuts_out_a_root_path_of_two_segments(servers):
    config = 'root_path = "/api/v1"\n' + route("/up", 'allow_types = "image/png"')
    site = Site(servers, "litestar", config)
    for target in ("/api/v1/up", "/x/api/v1/up", "/api//v1/api/v1/up"):
        assert post(site, target) == post(site.gateway, target, PNG) == "strict"
        assert post(site.gateway, target) == 415


def create(site, target, headers, body=PAGE):
    return site.gateway.request("POST", target, TUS | {"Upload-Length": len(body)} | headers)


def finish(site, created, headers, body=PAGE):
    """The status of the last PATCH, and the endpoint that it ran."""
    headers = TUS | BYTES | {"Upload-Offset": 0} | headers
    status = site.gateway.request("PATCH", created.headers["location"], headers, body).status
    return status, site.request("GET", "/last").body.decode() if status == 204 else None


@pytest.mark.parametrize("name", ["X-HTTP-Method", "X-HTTP-Method-Override", "X-Method-Override"])
def test_last_patch_cannot_choose_the_method(flask, name):
    assert post(flask, "/t", headers={name: "PUT"}) == "strict"
    assert finish(flask, create(flask, "/t", {}), {name: "PUT"}) == (204, "lax")


def test_creation_that_names_the_method_of_a_strict_route_is_refused(flask):
    assert create(flask, "/t?_method=PUT", KEY).refusal == (400, "bad_request")


def test_last_patch_cannot_choose_the_forwarded_host(flask):
    strict, lax = {"X-Forwarded-Host": "a.test"}, {"X-Forwarded-Host": "b.test"}
    created = create(flask, "/hosted", lax)
    assert finish(flask, created, strict | KEY) == (404, None)
    assert finish(flask, created, lax) == (204, "lax")
    assert create(flask, "/hosted", strict).status == 403
    created = create(flask, "/hosted", strict | KEY, PNG)
    assert finish(flask, created, strict, PNG) == (403, None)
    assert finish(flask, created, strict | KEY, PNG) == (204, "strict")
