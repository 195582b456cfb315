"""What the doctor finds out from the app's own router, and whether the app believes the gateway."""

import os
from pathlib import Path

import pytest
import trustme

from frameworks.support import start_app
from harness.process import ROOT

from .examine import ROUTE, SHARED, examine
from .test_app import scripted_middleware

pytestmark = pytest.mark.slow

PYTHON_PATH = os.pathsep.join(map(str, [ROOT / "python", Path(__file__).parent / "apps"]))
GUNICORN = "gunicorn --bind {host}:{port}"
UVICORN = "uvicorn --host {host} --port {port} --factory"
FRAMEWORKS = ["fastapi", "starlette", "django", "flask", "quart", "litestar"]


def start(servers, name, options="", **env):
    is_wsgi = name in ("django", "flask")
    command = f"{GUNICORN} routed:{name}()" if is_wsgi else f"{UVICORN} routed:{name}"
    return start_app(servers, f"{command} {options}", PYTHONPATH=PYTHON_PATH, **env)


@pytest.fixture(scope="module")
def apps(module_servers):
    started = {}

    def app(name):
        if name not in started:
            started[name] = start(module_servers, name)
        return started[name]

    return app


def rules(*routes):
    """Each is `[METHOD ]PATH`."""
    text = ""
    for route in routes:
        method, _, path = route.rpartition(" ")
        text += f'[[route]]\npath = "{path}"\nallow_types = "image/png"\n'
        text += f'methods = "{method}"\n' if method else ""
    return text


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_routes_that_fit_pass(servers, apps, name):
    config = rules("POST /up", "/users/{id:int}/avatar", "/twice", "/again")
    findings = examine(servers, apps(name), config)
    assert findings.problems == [], findings.text
    assert "the routes fit the endpoints" in findings.about("routes")


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_rule_with_no_endpoint_is_named(servers, apps, name):
    findings = examine(servers, apps(name), rules("/upload", "/up", "/users/me/picture"))
    assert findings.problems == [("warn", "routes")] * 2, findings.text
    for path in ("/upload", "/users/me/picture"):
        assert f'route "{path}" matches no endpoint' in findings.about("routes")


@pytest.mark.parametrize(
    ("name", "route", "way"),
    [
        *((name, "/twice", "POST /again reaches routed.twice") for name in FRAMEWORKS),
        ("fastapi", "/named/{id:int}", "POST /named/a"),
        ("fastapi", "POST /v1/either", "PUT /v1/either"),
        ("fastapi", "/one/in", "POST /two/in"),
        ("mounted_fastapi", "/one/in", "POST /two/in"),
        ("wrapped_fastapi", "/one/in", "POST /two/in"),
        ("flask", "/one/in", "POST /two/in"),
        ("flask", "/en/form", "POST /de/form"),
        ("quart", "/deep/{name}", "POST /deep/a/b"),
        ("fastapi", "/new/{id}", "POST /old/abcdef00-"),
        ("django", "/ninja/named/{id:int}", "PUT /ninja/named/a reaches routed.named"),
        ("django", "/form", "POST /de/form"),
        ("django", "POST /photos", "POST /photos.1"),
        ("django", "PUT /photos/{id}", "PATCH /photos/1"),
        ("django", "/open-end", "POST /open-endx"),
        ("django", "/open-start", "POST /x/open-start"),
        ("django", "/any-case", "POST /ANY-CASE"),
    ],
)
def test_way_round_a_rule_fails(servers, apps, name, route, way):
    findings = examine(servers, apps(name), rules(route))
    assert findings.problems == [("FAIL", "routes")], findings.text
    assert way in findings.about("routes")


@pytest.mark.parametrize(
    ("name", "routes"),
    [
        ("fastapi", ["/opaque/up", "/v1/either", "/{mount}/in"]),
        ("fastapi", ["/{rest:path}"]),
        ("fastapi", ["PROPFIND /dav", "/v1/socket"]),
        ("django", ["PUT /ninja/typed/{id:int}"]),
        ("quart", ["/socket"]),
        ("litestar", ["/up", "/socket"]),
        ("django", ["/form", "/{language}/form", "/year/{year:int}"]),
        ("django", ["POST /photos", "POST /photos.{format}"]),
    ],
)
def test_routes_that_cover_each_way_pass(servers, apps, name, routes):
    findings = examine(servers, apps(name), rules(*routes))
    assert findings.problems == [], findings.text


@pytest.mark.parametrize(
    ("config", "way"),
    [
        ('[[route]]\npath = "/{language}/form"\n' + rules("/form"), 'by route "/{language}/form"'),
        (rules("/up") + 'host = "a.test"', "POST localhost/up"),
    ],
)
def test_way_round_that_may_be_meant_is_a_warning(servers, apps, config, way):
    findings = examine(servers, apps("django"), config)
    assert findings.problems == [("warn", "routes")], findings.text
    assert way in findings.about("routes")


def test_spelling_that_gets_the_rules_of_both_routes_is_no_way_round(servers, apps):
    config = '[[route]]\npath = "/doc/{id:uuid}"\n' + rules("/doc/{name}")
    findings = examine(servers, apps("django"), config)
    assert findings.problems == [], findings.text


@pytest.mark.parametrize(
    ("name", "options", "env", "path", "level"),
    [
        ("fastapi", "", {"ROOT": "/api"}, "/up", "FAIL"),
        ("wrapped_fastapi", "", {"ROOT": "/api"}, "/api/up", "FAIL"),
        ("django", "", {"SCRIPT_NAME": "/api"}, "/api/up", "FAIL"),
        ("litestar", "--root-path /api", {}, "/up", "warn"),
        ("quart", "--root-path /api", {}, "/up", "warn"),
    ],
)
def test_root_path_that_the_config_lacks(servers, name, options, env, path, level):
    app = start(servers, name, options, **env)
    findings = examine(servers, app, rules(path))
    assert findings.problems == [(level, "routes")], findings.text
    assert 'root_path = "/api"' in findings.about("routes")
    findings = examine(servers, app, f'root_path = "/api"\n{rules("/up")}mode = "spool"')
    assert findings.problems == [], findings.text


def test_route_for_downloads_needs_no_endpoint(servers, apps):
    files = f'[[files]]\nprefix = "/media/"\ndir = "{servers.directory()}"\npublic = true\n'
    findings = examine(servers, apps("fastapi"), files + rules("/media/{name:path}"))
    assert findings.problems == [], findings.text


def test_app_that_cannot_list_its_endpoints_gets_a_note(servers):
    for script, config, cure in [
        (scripted_middleware({}, surveys=False), ROUTE, "upgrade the spoolgate package"),
        (lambda peer, request: peer.respond(405), rules("/up"), "give the app the middleware"),
    ]:
        findings = examine(servers, servers.upstream(script), config, env=SHARED)
        assert findings.problems == [("skip", "routes")]
        assert cure in findings.about("routes")


@pytest.mark.parametrize(
    ("trusted", "env", "is_listed", "warns"),
    [
        ("127.0.0.1", {}, True, False),
        ("127.0.0.1", {}, False, False),
        ("127.0.0.2", {}, True, True),
        ("127.0.0.2", {}, False, True),
        ("127.0.0.2", {"BELIEVES": "1"}, True, False),
    ],
)
def test_gunicorn_that_does_not_trust_a_gateway_with_tls(servers, trusted, env, is_listed, warns):
    app = start(servers, "django", f"--forwarded-allow-ips {trusted}", **env)
    pem = servers.directory() / "pem"
    trustme.CA().issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(pem)
    config = f'[tls]\nlisten = 0\ncert = "{pem}"\nkey = "{pem}"'
    # With another spool the middleware has no secret, so only gunicorn can tell.
    findings = examine(servers, app, config, spool=None if is_listed else "elsewhere")
    assert findings.problems == [("warn", "app")] * warns, findings.text
    assert ("--forwarded-allow-ips" in findings.text) == warns
    assert examine(servers, app, "").problems == []
