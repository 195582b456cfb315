"""`proxy_protocol = true`, behind a real HAProxy and by hand."""

import subprocess

import pytest

from harness import net, request_bytes, run_cli, wait_until
from harness.certificates import Https
from harness.process import Process
from harness.tools import require

CONFIG = 'proxy_protocol = true\ntrusted_proxies = ["127.0.0.1", "unix"]\n'
CLIENT = "127.0.0.9"
HEADER = b"PROXY TCP4 192.0.2.7 127.0.0.1 9 80\r\n"
GET = request_bytes("GET", "/", {"X-Forwarded-For": "198.51.100.1", "X-Forwarded-Proto": "https"})


class HAProxy(Process):
    """It relays TCP, and checks the gateway's health with a header of its own."""

    def __init__(self, servers, target, send):
        self.address, directory = servers.address(), servers.directory()
        (directory / "haproxy.cfg").write_text(
            "global\n maxconn 100\ndefaults\n mode tcp\n"
            " timeout connect 20s\n timeout client 20s\n timeout server 20s\n"
            f"listen front\n bind {self.address}\n server gateway {target} {send} check\n"
        )
        super().__init__([require("haproxy"), "-f", "haproxy.cfg"], directory)
        servers.callback(self.kill)
        self.start()

    def is_ready(self):
        return net.accepts(self.address)


def forwarded(app):
    headers = app.requests[-1].headers
    return headers["x-forwarded-for"], headers["x-forwarded-proto"]


@pytest.mark.parametrize("send", ["send-proxy", "send-proxy-v2 proxy-v2-options crc32c"])
@pytest.mark.parametrize("protocol", ["http", "--http1.1", "--http2"])
def test_client_behind_haproxy_has_its_own_address_and_rate(servers, send, protocol):
    app = servers.upstream()
    https = Https(servers, app, CONFIG + '[defaults]\nrate = "1/h"')
    scheme, flag = ("http", "--http1.1") if protocol == "http" else ("https", protocol)
    haproxy = HAProxy(servers, (https if scheme == "https" else https.gateway).address, send)

    def post_from(address):
        command = [require("curl"), "-s", flag, "--interface", address, "--cacert", https.ca]
        command += ["-H", "X-Forwarded-For: 198.51.100.1", "-d", "hi", "-o", "/dev/null"]
        command += ["-w", "%{http_code}", f"{scheme}://{haproxy.address}/"]
        return int(subprocess.check_output(command, timeout=20))

    assert [post_from(each) for each in (CLIENT, CLIENT, "127.0.0.10")] == [200, 429, 200]
    assert forwarded(app) == ("127.0.0.10", scheme)
    assert https.gateway.wait_for_access(status=429)["client"] == CLIENT
    assert "PROXY header" not in https.gateway.log


@pytest.mark.parametrize("unix", [False, True], ids=["tcp", "unix"])
@pytest.mark.parametrize("cut", [0, 1, len(HEADER) - 1, len(HEADER), len(HEADER) + 1])
def test_header_may_be_split_anywhere_and_holds_for_the_connection(servers, unix, cut):
    app = servers.upstream()
    gateway, stream = servers.gateway(app, CONFIG, unix=unix), HEADER + GET + GET
    with gateway.connect() as client:
        client.send(stream[:cut])
        assert gateway.admin_get("/healthz").status == 200
        client.send(stream[cut:])
        assert [client.response().status, client.response().status] == [200, 200]
    assert forwarded(app) == ("192.0.2.7", "http")


def test_headers_are_believed_from_a_named_client_that_is_a_trusted_proxy(servers):
    app = servers.upstream()
    config = CONFIG.replace('"unix"', '"192.0.2.7"')
    with servers.gateway(app, config).connect() as client:
        client.send(HEADER + GET)
        assert client.response().status == 200
    assert forwarded(app) == ("198.51.100.1", "https")


def test_peer_that_is_not_trusted_needs_no_header_and_cannot_use_one(servers):
    app = servers.upstream()
    gateway = servers.gateway(app, CONFIG.replace("127.0.0.1", "10.0.0.0/8"))
    assert gateway.request("GET", "/").status == 200
    assert forwarded(app) == ("127.0.0.1", "http")
    with gateway.connect() as client:
        client.send(HEADER + GET)
        assert client.response().status == 400
    assert len(app.requests) == 1


def is_closed_unanswered(client):
    try:
        return client.sock.recv(1) == b""
    except ConnectionResetError:
        return True


def test_trusted_peer_without_a_header_is_closed_and_the_log_says_why(servers):
    app = servers.upstream()
    gateway = servers.gateway(app, CONFIG)
    with gateway.connect() as client:
        client.send(GET)
        assert is_closed_unanswered(client)
    wait_until(lambda: "sent no PROXY header" in gateway.log, "the warning")
    assert app.requests == []


def test_header_must_come_within_head_timeout(servers):
    gateway = servers.gateway(servers.upstream(), CONFIG + 'head_timeout = "200ms"')
    with gateway.connect() as client:
        client.send(HEADER[:9])
        assert is_closed_unanswered(client)


def test_key_without_trusted_proxies_is_an_error(tmp_path):
    (tmp_path / "spoolgate.toml").write_text('upstream = "app:80"\nproxy_protocol = true')
    result = run_cli("check", cwd=tmp_path)
    assert result.returncode != 0
    assert "needs `trusted_proxies`" in result.stderr


@pytest.mark.parametrize("rest", [b"\x11\0\0", b"\x21\0\x03abc", b"\xff\0\0", b"\0\0\0"])
def test_local_header_is_served_whatever_family_it_names(servers, rest):
    app = servers.upstream()
    with servers.gateway(app, CONFIG).connect() as client:
        client.send(b"\r\n\r\n\0\r\nQUIT\n\x20" + rest)
        assert client.request("GET", "/").status == 200
    assert forwarded(app) == ("127.0.0.1", "http")
