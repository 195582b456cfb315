"""Several upstreams, their health, and their names."""

import signal
import subprocess

import pytest

from harness import Client, wait_until
from harness.command import Run
from harness.metrics import Metrics
from harness.tools import require, unavailable

UP = "spoolgate_upstream_up"


def posts(gateway, count):
    return [gateway.request("POST", "/", body=b"hi").status for _ in range(count)]


@pytest.fixture
def private_hosts(servers):
    """A hosts file, and a wrapper whose command looks names up there and nowhere else."""
    directory = servers.directory()
    hosts, sources = directory / "hosts", directory / "nsswitch.conf"
    hosts.touch()
    sources.write_text("hosts: files\n")
    mount = 'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf'
    wrapper = [require("unshare"), "--map-root-user", "--mount", "--propagation", "private"]
    wrapper += ["sh", "-c", f'{mount} && shift 2 && exec "$@"', "sh", hosts, sources]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode != 0:
        unavailable("this system gives no private mount namespace")
    return hosts, wrapper


def test_requests_are_shared_evenly(servers):
    upstreams = [servers.upstream(), servers.upstream(), servers.upstream(unix=True)]
    gateway = servers.gateway([upstream.address for upstream in upstreams])
    assert posts(gateway, 12) == [200] * 12
    assert [len(upstream.requests) for upstream in upstreams] == [4, 4, 4]


def test_dead_upstream_is_skipped_from_the_start_and_used_once_it_is_up(servers, upstream):
    late = servers.address()
    gateway = servers.gateway([late, upstream.address])
    assert posts(gateway, 6) == [200] * 6
    gateway.wait_for_metric(UP, 1, upstream=upstream.address)
    gateway.wait_for_metric(UP, 0, upstream=late)
    assert f'{UP}{{upstream="{late}"}} 0' in gateway.metrics().text

    revived = servers.upstream(address=late)
    gateway.wait_for_metric(UP, 1, upstream=late)
    assert posts(gateway, 6) == [200] * 6
    assert len(revived.requests) == 3


def test_upstream_that_dies_costs_no_request_even_before_its_health_check(servers, upstream):
    dying = servers.upstream(lambda peer, _: peer.respond(headers={"Connection": "close"}))
    gateway = servers.gateway([dying.address, upstream.address])
    gateway.wait_for_metric(UP, 2)
    assert [gateway.request("GET", "/").status for _ in range(4)] == [200] * 4
    dying.stop()
    assert posts(gateway, 6) == [200] * 6
    gateway.wait_for_metric(UP, 0, upstream=dying.address)


def test_all_upstreams_dead_is_a_502_from_a_gateway_that_stays_ready(servers):
    gateway = servers.gateway([servers.address(), servers.address()])
    assert gateway.request("GET", "/").refusal == (502, "upstream_unavailable")
    assert gateway.is_ready()


def test_localhost_reaches_an_app_that_listens_on_ipv4_only(servers, upstream):
    gateway = servers.gateway(f"http://{upstream.address.replace('127.0.0.1', 'localhost')}")
    assert posts(gateway, 4) == [200] * 4


def test_name_is_followed_as_it_appears_moves_and_vanishes(servers, private_hosts):
    hosts, wrapper = private_hosts
    first, admin = servers.upstream(), servers.address()
    port = first.address.split(":")[1]
    second = servers.upstream(address=f"127.0.0.2:{port}")
    gateway = Run(servers, "--upstream", f"app.test:{port}", "--admin", admin, wrapper=wrapper)
    assert gateway.request("GET", "/").refusal == (502, "upstream_unavailable")

    hosts.write_text("127.0.0.1 app.test\n")
    wait_until(lambda: posts(gateway, 1) == [200], "the name to resolve")

    hosts.write_text("127.0.0.2 app.test\n")
    wait_until(lambda: posts(gateway, 1) and second.requests, "the name to move")
    first.reset()
    assert posts(gateway, 4) == [200] * 4
    assert first.requests == []

    # Each round looks the name up and then makes a health check, which sends no request.
    def checks():
        return len(second.peers) - len({request.connection for request in second.requests})

    hosts.write_text("")
    before = checks()
    wait_until(lambda: checks() >= before + 2, "a look-up to fail")
    assert posts(gateway, 1) == [200]
    with Client(admin) as client:
        assert Metrics(client.request("GET", "/metrics").body.decode()).value(UP) == 1


def test_app_that_hangs_gets_no_requests_with_a_health_check(servers):
    apps = [servers.app("apps.closing") for _ in range(2)]
    gateway = servers.gateway([app.address for app in apps], 'health_check = "/runs"')
    gateway.wait_for_metric(UP, 2)
    apps[0].signal(signal.SIGSTOP)
    gateway.wait_for_metric(UP, 0, upstream=apps[0].address)
    assert [gateway.request("GET", "/runs").status for _ in range(6)] == [200] * 6
    warning = f"the app at {apps[0].address} is down: it did not answer within 2s"
    wait_until(lambda: warning in gateway.log, "the warning")
    apps[0].signal(signal.SIGCONT)
    gateway.wait_for_metric(UP, 2)


def test_server_that_fails_its_health_check_is_used_only_when_no_other_is_left(servers, upstream):
    def be_unwell(peer, request):
        peer.receive(request)
        peer.respond(503 if request.target == "/up?deep=1" else 200)

    unwell = servers.upstream(be_unwell)
    upstream.script = lambda peer, _: peer.respond(headers={"Connection": "close"})
    gateway = servers.gateway([unwell.address, upstream.address], 'health_check = "/up?deep=1"')
    gateway.wait_for_metric(UP, 0, upstream=unwell.address)
    assert posts(gateway, 4) == [200] * 4
    assert {request.method for request in unwell.requests} == {"GET"}
    wait_until(lambda: "/up?deep=1 answered 503 Service Unavailable" in gateway.log, "the warning")
    upstream.stop()
    assert posts(gateway, 1) == [200]
