import json
import subprocess
import time

import pytest

from harness import KIB, MIB, request_bytes, wait_until


def test_request_gets_one_line_with_the_id_that_the_app_saw(servers, upstream):
    gateway = servers.gateway(upstream, '[[route]]\nname = "notes"\npath = "/notes/{id}"')
    gateway.request("PUT", "/notes/7?token=private", body=b"hello")
    gateway.request("GET", "/last")
    gateway.wait_for_access(path="/last")

    [line] = wait_until(lambda: gateway.access_log(route="notes"), "the access line")
    assert line["id"] == upstream.requests[0].headers["x-request-id"]
    assert line["id"] != upstream.requests[1].headers["x-request-id"]
    assert (line["client"], line["method"], line["path"]) == ("127.0.0.1", "PUT", "/notes/7")
    assert (line["status"], line["bytes_in"], line["bytes_out"]) == (200, 5, 2)
    assert "code" not in line
    assert "private" not in gateway.log


def test_duration_covers_the_apps_time_in_milliseconds(gateway, upstream):
    def answer_late(peer, request):
        time.sleep(0.05)  # the delay is the input
        peer.respond()

    upstream.script = answer_late
    started = time.monotonic()
    gateway.request("GET", "/late")
    line = gateway.wait_for_access(path="/late")
    assert 50 <= line["duration_ms"] <= (time.monotonic() - started) * 1000


def test_refusal_is_logged_with_its_code_under_the_id_that_the_client_saw(gateway):
    response = gateway.request("POST", "/", body=bytes(MIB + 1))
    line = gateway.wait_for_access(id=response.headers["x-request-id"])
    assert (line["status"], line["code"], line["route"]) == (413, "body_too_large", "default")


def test_spooled_request_is_logged_with_its_handoff(servers, app):
    gateway = servers.gateway(app, '[defaults]\nmode = "spool"')
    gateway.request("POST", "/any/body", body=bytes(MIB))
    assert gateway.wait_for_access(path="/any/body")["handoff"] == "reference"


def test_client_that_leaves_is_logged_as_499(gateway, upstream):
    upstream.script = lambda peer, _: peer.read_to_close()
    with gateway.connect() as client:
        client.send(request_bytes("GET", "/slow"))
        wait_until(lambda: upstream.requests, "the request to reach the app")
    assert gateway.wait_for_access(path="/slow")["status"] == 499


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_client_text_cannot_break_a_line(servers, upstream, log_format):
    config = f'trusted_proxies = ["127.0.0.1/32"]\n[log]\nformat = "{log_format}"'
    gateway = servers.gateway(upstream, config)
    # A quote, a backslash, encoded controls, and two raw line breaks from outside ASCII.
    target = '/first"\\%0D%0A%1B[31m' + "\u2028\u0085".encode().decode("latin-1") + "tail"
    gateway.request("GET", target, {"X-Request-Id": 'a" status=200\tb'})
    wait_until(lambda: "/first" in gateway.log and gateway.log.endswith("\n"), "the access line")

    if log_format == "json":
        assert json.loads(gateway.log.split("\n")[-2])["path"].endswith("tail")
    else:
        [line] = [line for line in gateway.log.splitlines() if "/first" in line]
        assert "tail" in line
        assert line.isprintable()


def test_access_log_can_be_turned_off(servers, upstream):
    gateway = servers.gateway(upstream, "[log]\naccess = false")
    assert gateway.request("GET", "/unlogged").status == 200
    assert gateway.terminate() == 0
    assert "/unlogged" not in gateway.log


def test_log_pipe_that_nobody_reads_does_not_block_requests(servers, upstream):
    gateway = servers.gateway(upstream, stderr=subprocess.PIPE)
    # A pipe holds 64 KiB, which these lines fill even if each is cut short.
    with gateway.process.stderr, gateway.connect() as client:
        statuses = {client.request("GET", "/" + "x" * KIB).status for _ in range(1000)}
    assert statuses == {200}


def test_log_pipe_that_was_closed_does_not_stop_the_gateway(servers, upstream):
    gateway = servers.gateway(upstream, stderr=subprocess.PIPE)
    gateway.process.stderr.close()
    assert {gateway.request("GET", "/").status for _ in range(20)} == {200}


def test_query_of_an_invalid_target_stays_out_of_the_log(gateway):
    assert gateway.request("GET", "/a?token=SECRET&q=\xff").refusal == (400, "bad_request")
    gateway.wait_for_access(status=400)
    assert "SECRET" not in gateway.log


def test_long_path_is_cut_off(gateway):
    gateway.request("GET", "/" + "a" * 50_000)
    assert gateway.wait_for_access(status=200)["path"] == "/" + "a" * 1023
