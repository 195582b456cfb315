"""`spoolgate run --upgrade`. The grace is an hour, so any exit shows that none was waited."""

import json
import subprocess
import sys

import pytest

from harness import FORM_HEADERS, MIB, file, form, net, request_bytes, run_cli, wait_until
from harness.certificates import Https
from harness.command import Run
from harness.samples import payload, summary
from harness.tools import require
from harness.wait import TIMEOUT

CONFIG = 'shutdown_timeout = "1h"\n[defaults]\nmode = "spool"\nmax_body = "4MiB"'
CONTENT = payload(2 * MIB)
TAKEN_OVER = "a new gateway has taken over"


def upgrade(servers, gateway):
    old = servers.upgrade(gateway)
    wait_until(lambda: TAKEN_OVER in gateway.log, "the old gateway to make way")
    return old


@pytest.mark.parametrize("unix", [False, True], ids=["tcp", "unix"])
def test_old_gateway_finishes_its_upload_while_the_new_one_serves(servers, app, unix):
    gateway = servers.gateway(app, CONFIG, unix=unix)
    request = request_bytes("POST", "/a/file", FORM_HEADERS, form(file("file", "a", CONTENT)))
    with gateway.connect() as client:
        client.send(request[:MIB])
        gateway.wait_for_metric("spoolgate_uploads_in_flight", 1)
        gateway.write_config(CONFIG.replace("4MiB", "1MiB"))
        old = upgrade(servers, gateway)
        gateway.wait_for_metric("spoolgate_body_limit_bytes", MIB)
        client.send(request[MIB:])
        assert client.response().json() == summary(CONTENT)
    assert old.wait(TIMEOUT) == 0
    assert gateway.request("POST", "/a/body", body=CONTENT).status == 413
    assert gateway.terminate() == 0
    assert not net.accepts(gateway.address)
    assert "WARN" not in gateway.log


def test_http2_upload_is_finished_too(servers, app):
    https = Https(servers, app, CONFIG)
    command = [require("curl"), "-sS", "--http2", "--cacert", https.ca, "-X", "POST", "-T", "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, f"{https.url}/a/body"], **pipes) as curl:
        curl.stdin.write(CONTENT[:MIB])
        https.gateway.wait_for_metric("spoolgate_uploads_in_flight", 1)
        old = upgrade(servers, https.gateway)
        wait_until(lambda: "shutting down" in https.gateway.log, "the GOAWAY")
        answer, _ = curl.communicate(CONTENT[MIB:], TIMEOUT)
    assert json.loads(answer) == summary(CONTENT)
    assert old.wait(TIMEOUT) == 0
    with https.http2() as client:
        assert client.request("POST", "/a/body", body=b"hi").json() == summary(b"hi")


def test_kept_connection_gets_its_answer_and_is_told_to_move(servers, upstream):
    gateway = servers.gateway(upstream, CONFIG)
    with gateway.connect() as unused:
        gateway.wait_for_metric("spoolgate_connections", 1)
        old = upgrade(servers, gateway)
        response = unused.request("POST", "/", body=b"hi")
        assert (response.status, response.headers["connection"]) == (200, "close")
    assert old.wait(TIMEOUT) == 0


def test_request_that_follows_a_long_response_is_answered(servers, upstream):
    def outlast_the_move(peer, request):
        peer.send_head(headers={"Content-Length": 2})
        wait_until(lambda: "shutting down" in gateway.log, "the old gateway to stop")
        peer.send(b"ok")

    upstream.script = outlast_the_move
    gateway = servers.gateway(upstream, CONFIG)
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/"))
        head = client.response_head()
        old = upgrade(servers, gateway)
        assert (head.headers["connection"], client.read_body(head.headers)) == ("keep-alive", b"ok")
        assert client.request("GET", "/").headers["connection"] == "close"
    assert old.wait(TIMEOUT) == 0


@pytest.mark.parametrize("fault", ["config", "port", "command"])
def test_old_gateway_goes_on_if_the_new_one_cannot_start(servers, upstream, fault):
    gateway, other = servers.gateway(upstream, CONFIG, unix=True), servers.upstream()
    args = {
        "config": ["--max-body", "1MiB", "--upstream", gateway.address],
        "port": ["--listen", gateway.address, "--listen", other.address],
        "command": ["--", "true"],
    }[fault]
    assert run_cli("run", "--upgrade", "-c", gateway.config_path, *args).returncode == 1
    assert gateway.request("GET", "/").status == 200
    assert gateway.is_ready()
    assert upgrade(servers, gateway).wait(TIMEOUT) == 0


def test_gateway_that_runs_the_app_is_not_taken_over(servers, upstream):
    flags = ["--upstream", upstream.address]
    gateway = Run(servers, *flags, "--", sys.executable, "-c", "import time; time.sleep(60)")
    result = run_cli("run", "--upgrade", "--listen", gateway.address, *flags, cwd=servers.root)
    assert result.returncode == 1
    assert "runs the app" in result.stderr
    assert gateway.request("GET", "/").status == 200


def test_with_no_gateway_to_replace_it_says_so_and_starts(servers, upstream):
    gateway = Run(servers, "--upgrade", "--upstream", upstream.address)
    assert gateway.request("GET", "/").status == 200
    assert "--upgrade found no gateway" in gateway.log
