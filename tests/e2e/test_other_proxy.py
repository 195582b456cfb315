"""The middleware tells its address to the gateway, and to no other proxy."""

import pytest

from harness import MIB

FORWARDING = {"X-Forwarded-For": "10.0.0.1", "X-Forwarded-Proto": "http", "X-Forwarded-Host": "a"}


@pytest.fixture(scope="module")
def app(module_servers):
    return module_servers.app("apps.uploads", middleware=True, env={"SPOOLGATE_SECRET": "set"})


@pytest.mark.parametrize(
    "headers",
    [
        FORWARDING | {"X-Request-Id": "ab" * 16, "User-Agent": "curl"},
        FORWARDING | {"X-Request-Id": "123e4567-e89b-12d3-a456-426614174000"},
    ],
    ids=["as nginx", "as Envoy or Traefik"],
)
def test_another_proxy_is_not_told(app, headers):
    assert "spoolgate-server" not in app.request("GET", "/", headers).headers


def test_released_gateway_is_told(app):
    headers = {"User-Agent": "curl"} | FORWARDING | {"X-Request-Id": "ab" * 16}
    assert app.request("GET", "/", headers).headers["spoolgate-server"] == app.address


@pytest.mark.parametrize("config", ["", 'trusted_proxies = ["127.0.0.1"]\n'])
def test_gateway_is_told_in_answer_to_each_kind_of_request(servers, app, config):
    def relay(peer, request):
        peer.receive(request)
        headers = dict(request.headers.pairs)
        told.append(app.request("GET", "/", headers | {"content-length": "0"}).headers)
        peer.respond()

    told = []
    config += '[defaults]\nauthorize = "/auth"\n[[route]]\npath = "/kept"\nmode = "buffer"'
    gateway = servers.gateway(servers.upstream(relay), config)
    headers = FORWARDING | {"Content-Type": "text/plain", "User-Agent": "curl"}
    headers["X-Request-Id"] = "the-proxys-own"
    for method, target, body in [
        ("GET", "/", None),
        ("POST", "/", b"x"),
        ("PUT", "/kept", bytes(MIB)),
    ]:
        assert gateway.request(method, target, headers, body).status == 200
    assert [answer.get("spoolgate-server") for answer in told] == [app.address] * 6
