"""Headers by which a real WSGI server would read another request than the gateway has judged."""

import sys

import pytest

from harness import net
from harness.client import Endpoint
from harness.process import ROOT, Process
from harness.tools import require

GUNICORN = "gunicorn --bind {} apps.wsgi_views:"
COMMANDS = {
    "django": GUNICORN + "django_app",
    "flask": GUNICORN + "flask_app",
    # As gunicorn was before release 22, and as uWSGI is: `_` and `-` give one name.
    "folding": GUNICORN + "flask_app --header-map dangerous",
    "waitress": "waitress --listen {} apps.wsgi_views:flask_app",
}
ROUTE = '[[route]]\npath = "/up"\nallow_types = "image/png"\n'


class Site(Process, Endpoint):
    def __init__(self, servers, command, runner=(sys.executable, "-m")):
        self.address, directory = servers.address(), servers.directory()
        arguments = [*runner, *command.format(self.address).split()]
        env = {"PYTHONPATH": str(ROOT / "tests")}
        super().__init__(arguments, directory, env | {"XDG_RUNTIME_DIR": str(directory)})
        servers.callback(self.terminate)
        self.start()
        self.edge = servers.gateway(self.address, ROUTE)
        self.inner = servers.gateway(self.address, f'trusted_proxies = ["127.0.0.1"]\n{ROUTE}')

    def is_ready(self):
        return net.accepts(self.address)


@pytest.fixture(scope="module")
def sites(module_servers):
    return {name: Site(module_servers, command) for name, command in COMMANDS.items()}


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("header", ["SCRIPT_NAME", "script_name"])
def test_script_name_is_no_way_round_a_route(sites, name, header):
    site, page = sites[name], b"<html><script>alert(1)</script></html>"
    is_moved = name != "waitress"
    assert site.request("POST", "/x/up", {header: "/x"}).status == (200 if is_moved else 404)
    for gateway in (site.edge, site.inner):
        assert gateway.request("POST", "/up", body=page).refusal == (415, "type_not_allowed")
        assert gateway.request("POST", "/x/up", {header: "/x"}, page).status == 404


def test_twins_do_not_join_the_headers_that_the_gateway_judged(sites):
    twins = {"Content_Disposition": "forged", "X_Request_Id": "forged", "X_Forwarded_For": "forged"}
    site, sent = sites["folding"], twins | {"Api_Key": "own"}

    def forged(server):
        seen = server.request("GET", "/up", sent).json()
        assert seen["HTTP_API_KEY"] == "own"
        return [key for key, value in seen.items() if "forged" in value]

    assert len(forged(site)) == len(twins)
    assert forged(site.edge) == forged(site.inner) == []


def test_twins_do_not_give_uwsgi_a_type_or_a_length(servers):
    command = "--http-socket {} --die-on-term --need-app --module apps.bare_wsgi"
    site = Site(servers, command, [require("uwsgi_python3")])
    twins = {"Content_Type": "text/html", "Content_Length": "0", "Api_Key": "own"}

    def read(server):
        seen = server.request("GET", "/", twins).json()
        return [seen.get(key) for key in ("CONTENT_TYPE", "CONTENT_LENGTH", "HTTP_API_KEY")]

    assert read(site) == ["text/html", "0", "own"]
    assert read(site.edge) == read(site.inner) == [None, None, "own"]


@pytest.mark.parametrize("name", ["django", "flask"])
@pytest.mark.parametrize(
    ("claims", "scheme"),
    [
        ({"X-Forwarded-Ssl": "on"}, "https"),
        ({"X-Forwarded-Ssl": "ON"}, "https"),
        ({"X-Forwarded-Ssl": "off"}, "http"),
        ({"X-Forwarded-Protocol": "ssl"}, "https"),
        ({"X-Forwarded-Protocol": "ssl", "X-Forwarded-Ssl": "off"}, "http"),
        ({"X-Forwarded-Proto": "https", "X-Forwarded-Ssl": "off"}, "https"),
        ({"X-Forwarded-Proto": "https", "X-Forwarded-Protocol": "https"}, "https"),
        ({"X-Forwarded-Proto": "http", "X-Forwarded-Ssl": "on"}, "http"),
    ],
)
def test_gunicorn_sees_the_scheme_that_a_trusted_proxy_names(sites, name, claims, scheme):
    for gateway, expected in [(sites[name].inner, scheme), (sites[name].edge, "http")]:
        response = gateway.request("GET", "/up", claims)
        assert response.status == 200
        assert response.json()["wsgi.url_scheme"] == expected


def test_early_hints_of_gunicorn_reach_the_client(sites):
    with sites["flask"].edge.connect() as client:
        hint = client.request("GET", "/up", {"X-Hint": "</a.css>; rel=preload"})
        assert (hint.status, hint.headers["link"]) == (103, "</a.css>; rel=preload")
        assert client.response().status == 200
