"""`max_connections`."""

import contextlib
import resource
import select

from h2.exceptions import ProtocolError

from harness import request_bytes, run_cli, wait_until
from harness.certificates import Https

OPEN = "spoolgate_connections"


def test_client_over_the_limit_waits_until_another_leaves(servers, upstream):
    gateway = servers.gateway(upstream, "max_connections = 2")
    first, _ = (servers.enter_context(gateway.connect()) for _ in range(2))
    gateway.wait_for_metric(OPEN, 2)
    with gateway.connect() as third:
        third.send(request_bytes("GET", "/"))
        wait_until(lambda: "max_connections (2) is reached" in gateway.log, "the warning")
        assert select.select([third.sock], [], [], 0.2)[0] == []
        assert gateway.metric(OPEN) == gateway.metric("spoolgate_connections_limit") == 2
        first.close()
        assert third.response().status == 200
    gateway.wait_for_metric(OPEN, 1)


def test_idle_connection_gives_way_to_a_client_that_waits(servers, upstream):
    gateway = servers.gateway(upstream, "max_connections = 1")
    with gateway.connect() as idle:
        assert idle.request("GET", "/").headers["connection"] == "keep-alive"
        assert gateway.request("GET", "/").status == 200
        assert idle.read_to_close() == b""


def test_idle_http2_connection_gives_way_too(servers, upstream):
    https = Https(servers, upstream, "max_connections = 1")
    with https.http2() as idle, https.gateway.connect() as waiting:
        waiting.send(request_bytes("GET", "/"))
        # The h2 library cannot answer the PING that comes with a GOAWAY, so it hangs up.
        with contextlib.suppress(ProtocolError, EOFError):
            idle.receive_until(lambda: False)
        idle.sock.close()
        assert waiting.response().status == 200


def test_default_fits_the_limit_on_open_files(servers, upstream):
    gateway = servers.gateway(
        upstream, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1064))
    )
    assert gateway.metric("spoolgate_connections_limit") == 250


def test_limit_of_zero_is_an_error(servers):
    (servers.root / "spoolgate.toml").write_text('upstream = "127.0.0.1:1"\nmax_connections = 0')
    result = run_cli("check", cwd=servers.root)
    assert (result.returncode, "no client could connect" in result.stderr) == (1, True)
