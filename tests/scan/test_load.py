"""A clamd that is down, slow or busy, and `enforce = false`."""

import json
import signal
from types import SimpleNamespace

import pytest

from harness import KIB, MIB, request_bytes, wait_until
from harness.clamd import MALWARE, SIGNATURE, Clamd, Gate
from harness.command import reload
from harness.samples import payload

from .site import IN_FLIGHT, SCANS, UNAVAILABLE, Site, infected, one_file, route

WAIVED = "spoolgate_rejections_total"


def send(servers, site, path="/upload"):
    client = servers.enter_context(site.gateway.connect())
    client.send(request_bytes("POST", path, body=b"a good file"))
    return client


def test_uploads_are_refused_while_clamd_is_down_and_pass_once_it_is_back(servers):
    clamd = Clamd(servers)
    site = Site(servers, route("upload", clamd))
    clamd.kill()
    response = site.refuses(UNAVAILABLE, one_file(payload(MIB)))
    assert response.headers["retry-after"] == "5"
    assert clamd.address not in repr(response)
    assert clamd.address in site.gateway.wait_for_access(status=503)["cause"]
    assert site.gateway.request("GET", "/upload").status == 200
    clamd.start()
    site.passes(one_file(payload(MIB)))
    counts = [site.gateway.metric(SCANS, result=result) for result in ("unavailable", "clean")]
    assert counts == [1, 1]


@pytest.mark.parametrize("size", [KIB, 24 * MIB], ids=["for the verdict", "to send"])
def test_clamd_that_hangs_is_given_up(servers, size):
    clamd = Clamd(servers)
    site = Site(servers, '[scanner]\ntimeout = "200ms"\n' + route("upload", clamd))
    clamd.signal(signal.SIGSTOP)
    site.refuses(UNAVAILABLE, bytes(size), {})


def test_another_kind_of_server_is_no_scanner(servers):
    other = servers.app("apps.mirror")
    site = Site(servers, '[scanner]\ntimeout = "1s"\n' + route("upload", other))
    site.refuses(UNAVAILABLE, one_file(b"a good file"))


def test_routes_share_the_bound_of_their_clamd_across_a_reload(servers, clamd):
    gate = Gate(servers, clamd)
    routes = route("upload", gate) + route("other", gate)
    site = Site(servers, "[scanner]\nmax_scans = 2\n" + routes)
    clients = [send(servers, site, path) for path in ["/upload", "/other", "/upload"]]
    site.gateway.wait_for_metric(IN_FLIGHT, 3)
    assert reload(site.gateway)
    clients.append(send(servers, site, "/other"))
    site.gateway.wait_for_metric(IN_FLIGHT, 4)
    wait_until(lambda: gate.connections >= 2, "two scans")
    assert (gate.connections, site.app.requests) == (2, [])
    gate.opened.set()
    assert [client.response().status for client in clients] == [200] * 4
    site.gateway.wait_for_metric(IN_FLIGHT, 0)


def test_slow_client_holds_no_connection_to_clamd_and_no_turn(servers, clamd):
    gate = Gate(servers, clamd)
    gate.opened.set()
    site = Site(servers, "[scanner]\nmax_scans = 1\n" + route("upload", gate))
    slow = servers.enter_context(site.gateway.connect())
    request = request_bytes("POST", "/upload", body=payload(2 * MIB))
    slow.send(request[:-1])
    site.gateway.wait_for_metric("spoolgate_received_bytes_total", 2 * MIB - 1)
    assert gate.connections == 0
    site.passes(b"a good file", {})
    slow.send(request[-1:])
    assert slow.response().status == 200


def test_client_that_leaves_gives_up_its_turn(servers, clamd):
    gate = Gate(servers, clamd)
    site = Site(servers, route("upload", gate))
    client = send(servers, site)
    site.gateway.wait_for_metric(IN_FLIGHT, 1)
    client.close()
    site.gateway.wait_for_access(status=499)
    assert (site.gateway.metric(IN_FLIGHT), site.app.requests) == (0, [])


def test_without_enforce_each_outcome_is_reported_and_passes(servers):
    clamd = Clamd(servers, MaxFileSize="1M")
    lax = route("upload", clamd, 'mode = "buffer"\nenforce = false')
    site = Site(servers, '[log]\nformat = "json"\naccess = false\n' + lax)
    site.passes(one_file(MALWARE))
    site.passes(one_file(infected(2 * MIB)))
    clamd.kill()
    site.passes(one_file(MALWARE))
    for code in ["malware_found", "file_not_scanned", "scanner_unavailable"]:
        assert site.gateway.metric(WAIVED, code=code, enforced="false") == 1
    wait_until(lambda: "malware found" in site.gateway.log, "the log line")
    [line] = [json.loads(it) for it in site.gateway.log.splitlines() if "malware found" in it]
    assert line["signature"].startswith(SIGNATURE)
    assert (line["field"], line["filename"], line["enforced"]) == ("doc", "a.bin", False)


def test_route_that_turns_scan_off_has_no_use_for_clamd(servers):
    dead = SimpleNamespace(address=servers.address())
    defaults = f'[defaults]\nmode = "buffer"\nscan = "{dead.address}"\n'
    site = Site(servers, defaults + '[[route]]\npath = "/upload"\nscan = false')
    site.passes(one_file(MALWARE))
    assert site.gateway.metrics().values(SCANS, route="/upload") == []
    assert site.gateway.request("POST", "/else", body=b"a good file").refusal == UNAVAILABLE
