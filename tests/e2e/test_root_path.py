"""`root_path`, and the other ways in which an app may read a request differently."""

import pytest

from harness import run_cli

PNG = b"\x89PNG\r\n\x1a\n" + bytes(100)
UUID = "123e4567-e89b-12d3-a456-426614174000"
CONFIG = """
root_path = "/api/"
openapi = "/openapi.json"
[defaults]
max_body = 1000
[[route]]
path = "/api/open/{rest:path}"
[[route]]
path = "/{a}/{b}/{c}/{d}/{rest:path}"
[[route]]
path = "/up"
allow_types = "image/png"
max_body = 5000
[[route]]
path = "/a/b/c"
allow_types = "image/png"
[[route]]
path = "/api/spelt"
allow_types = "image/png"
[[route]]
path = "/tus"
resumable = true
[[route]]
path = "/put"
methods = "PUT"
allow_types = "image/png"
max_body = 5000
[[route]]
path = "/lax/{id:int}"
max_body = 5000
[[route]]
path = "/lax/{name}"
allow_types = "image/png"
[[route]]
path = "/strict/{id:int}"
allow_types = "image/png"
max_body = 5000
[[route]]
path = "/strict/{rest:path}"
[[route]]
path = "/guarded/{id}"
methods = "DELETE"
authorize = "/auth"
[[route]]
path = "/guarded/{id:int}"
allow_types = "image/png"
[[route]]
path = "/guarded/{rest:path}"
authorize = "/auth"
[[route]]
path = "/slow/{id:int}"
allow_types = "image/png"
[[route]]
path = "/slow/{name}"
rate = "1/h"
[[route]]
path = "/either/{id:uuid}"
allow_types = "image/png"
[[route]]
path = "/either/{id:float}"
allow_types = "image/png"
[[route]]
path = "/either/{name}"
allow_types = "application/pdf"
[[route]]
path = "/kind/{id:int}"
allow_types = "image/png"
[[route]]
path = "/kind/{name}"
allow_types = "image/png"
body = "form"
[[route]]
path = "/hosted"
host = "media.test"
allow_types = "image/png"
"""


@pytest.fixture(scope="module")
def gateway(module_servers):
    def script(peer, request):
        if request.target.endswith("/openapi.json"):
            return peer.respond(body=b'{"paths": {"/up": {"post": {}}}}')
        if request.target == "/auth":
            quota = {"Spoolgate-Max-Body": request.headers.get("x-quota", "1000")}
            return peer.respond(200 if "authorization" in request.headers else 401, quota)
        peer.receive(request)
        peer.respond()

    config = 'trusted_proxies = ["127.0.0.1"]' + CONFIG
    return module_servers.gateway(module_servers.upstream(script), config)


def post(gateway, target, body=b"<html><script>", headers=None):
    return gateway.request("POST", target, headers or {}, body).status


@pytest.mark.parametrize(
    "target",
    [
        *["/up", "/api/up", "//api//up/", "/%61pi/up"],
        *["/apiup", "/x/api/up"],  # as gunicorn and Litestar take the prefix off
        *["/spelt", "/api/spelt", "/api/api/spelt"],
        "/api/a/b/c",  # which an earlier catch-all takes with its prefix
        *["/lax/+1", "/api/lax/1.0"],  # which Starlette and Django give to the later endpoint
        *["/strict/1", "/strict/+1", "/api/strict/-1"],
        *["/put?_method=PUT", "/put?a=1&%5Fmethod=pu%74"],
    ],
)
def test_rule_holds_however_the_app_reads_the_target(gateway, target):
    assert (post(gateway, target), post(gateway, target, PNG)) == (415, 200)


@pytest.mark.parametrize(
    ("target", "headers"),
    [
        ("/put", {"X-HTTP-Method-Override": "PUT"}),
        ("/put", {"X-HTTP-Method": "put"}),
        ("/put", {"X-Method-Override": "PUT"}),
        ("/hosted", {"X-Forwarded-Host": "media.test:8443"}),
    ],
)
def test_rule_holds_for_an_app_that_heeds_a_header(gateway, target, headers):
    assert post(gateway, target) == 200
    assert post(gateway, target, headers=headers) == 415
    assert post(gateway, target, PNG, headers) == 200


@pytest.mark.parametrize("target", ["/apiary", "/api", "/lax/1", "/strict/me", "/put?method=PUT"])
def test_other_requests_stay_free_of_the_rule(gateway, target):
    assert post(gateway, target) == 200


@pytest.mark.parametrize("target", ["/up", "/api/up", "/lax/1", "/strict/+1"])
def test_route_keeps_its_larger_limit(gateway, target):
    assert post(gateway, target, PNG + bytes(2000)) == 200


@pytest.mark.parametrize("target", ["/put?_method=PUT", "/apiup", "/lax/+1"])
def test_doubtful_reading_raises_no_limit(gateway, target):
    for framing in ("length", "chunked"):
        assert (
            gateway.request("POST", target, body=PNG + bytes(2000), framing=framing).status == 413
        )


@pytest.mark.parametrize("target", ["/guarded/-1", "/guarded/1?_method=DELETE"])
def test_request_that_fits_two_routes_passes_both(gateway, target):
    key = {"Authorization": "yes"}
    assert post(gateway, target, PNG) == 401
    assert post(gateway, target, headers=key) == 415
    assert post(gateway, target, PNG, key) == 200
    assert post(gateway, target, PNG, key | {"X-Quota": "10"}) == 413


def test_kind_of_body_that_the_other_route_asks_for_holds_too(gateway):
    assert (post(gateway, "/kind/1", PNG), post(gateway, "/kind/+1", PNG)) == (200, 415)


def test_rate_of_the_other_route_holds_too(gateway):
    assert [post(gateway, "/slow/-1", PNG) for _ in range(2)] == [200, 429]
    assert post(gateway, "/slow/1", PNG) == 200


@pytest.mark.parametrize("value", [UUID, "7.5"])
def test_usual_spelling_belongs_to_the_typed_route_alone(gateway, value):
    assert post(gateway, f"/either/{value}", PNG) == 200


@pytest.mark.parametrize("value", ["+7", "7", UUID.upper(), UUID.replace("-", "")])
def test_only_rules_about_files_that_contradict_each_other_give_a_400(gateway, value):
    assert post(gateway, f"/either/{value}", PNG) == 400
    assert gateway.request("GET", f"/either/{value}").status == 200


def test_tus_works_under_the_prefix(gateway):
    tus = {"Tus-Resumable": "1.0.0"}
    headers = {"Upload-Length": "5", "X-Forwarded-Prefix": "/api"}
    location = gateway.request("POST", "/api/tus", tus | headers).headers["location"]
    assert location.startswith("/api/.spoolgate/uploads/")
    for url in (location, location.removeprefix("/api")):
        assert gateway.request("HEAD", url, tus).headers["upload-length"] == "5"
    assert gateway.request("DELETE", location, tus).status == 204


@pytest.mark.parametrize("target", ["/openapi.json", "/api/openapi.json"])
def test_document_is_annotated_with_and_without_the_prefix(gateway, target):
    operation = gateway.request("GET", target).json()["paths"]["/up"]["post"]
    assert "image/png" in operation["description"]


def test_check_and_explain_show_the_root_path(gateway):
    assert "root_path /api." in run_cli("check", "-c", gateway.config_path).stdout
    explained = run_cli("explain", "-c", gateway.config_path, "POST", "/api/up").stdout
    assert 'matches route "/up"' in explained
    assert "root_path /api." in explained


def test_check_warns_of_a_catch_all_that_hides_a_route_written_the_other_way(tmp_path):
    routes = '[[route]]\npath = "/api/{rest:path}"\n[[route]]\npath = "/up"'
    (tmp_path / "spoolgate.toml").write_text(f'upstream = "app:80"\nroot_path = "/api"\n{routes}')
    result = run_cli("check", cwd=tmp_path)
    assert '"/up" never matches' in result.stdout + result.stderr


@pytest.mark.parametrize("value", ["api", "/a/../b", "/a?b", "/{tenant}", "/a%20b", "/.spoolgate"])
def test_bad_root_path_is_refused(tmp_path, value):
    (tmp_path / "spoolgate.toml").write_text(f'upstream = "app:80"\nroot_path = "{value}"')
    result = run_cli("check", cwd=tmp_path)
    assert result.returncode != 0
    assert "is not a root path" in result.stderr
