"""SIGHUP."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import FORM_HEADERS, KIB, MIB, file, form, net, request_bytes, wait_until
from harness.certificates import Https
from harness.command import RELOAD_FAILED, reload
from harness.samples import MODES, payload, route_for_each_mode, summary

LAST_RELOAD = "spoolgate_config_last_reload_successful"


def limit(gateway, path="/"):
    return gateway.request("POST", path, {"Content-Length": 1 << 40}).json()["limit"]


def test_new_routes_apply_to_an_open_connection_and_to_the_metrics(servers, upstream):
    gateway = servers.gateway(upstream, '[[route]]\nname = "old"\npath = "/a"\nmax_body = 10')
    with gateway.connect() as client:
        assert client.request("POST", "/a", body=b"four").status == 200
        gateway.write_config('[[route]]\nname = "new"\npath = "/a"\nmax_body = 3')
        assert reload(gateway)
        assert client.request("POST", "/a", body=b"four").json()["limit"] == 3
    assert gateway.metric("spoolgate_body_limit_bytes", route="new") == 3
    assert gateway.metrics().values("spoolgate_body_limit_bytes", route="old") == []
    assert gateway.metric("spoolgate_reloads_total", result="success") == 1


def test_no_request_is_lost_or_doubled_while_routes_and_upstreams_change(servers):
    upstreams = [servers.upstream(), servers.upstream()]
    gateway = servers.gateway(upstreams[0])
    done = threading.Event()

    def post_until_done():
        statuses = []
        with gateway.connect() as client:
            while not done.wait(0.002) and len(statuses) < 5000:
                statuses.append(client.request("POST", "/", body=bytes(KIB)).status)
        return statuses

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(post_until_done) for _ in range(4)]
        try:
            for turn in range(1, 10):
                target = upstreams[turn % 2]
                before = len(target.requests)
                gateway.upstream = target.address
                gateway.write_config(f'[defaults]\nmode = "{MODES[turn % 3]}"')
                assert reload(gateway)
                wait_until(lambda t=target, n=before: len(t.requests) > n + 8, "traffic to move")
        finally:
            done.set()
    statuses = [status for client in clients for status in client.result()]
    assert set(statuses) == {200}
    assert sum(len(upstream.completed) for upstream in upstreams) == len(statuses)


@pytest.mark.parametrize("mode", MODES)
def test_running_upload_ends_under_the_config_that_it_began_with(servers, app, mode):
    gateway = servers.gateway(app, route_for_each_mode('max_body = "4MiB"'))
    content = payload(2 * MIB)
    request = request_bytes("POST", f"/{mode}/file", FORM_HEADERS, form(file("file", "a", content)))
    with gateway.connect() as client:
        client.send(request[:MIB])
        gateway.wait_for_metric("spoolgate_uploads_in_flight", 1)
        gateway.write_config(route_for_each_mode("max_body = 1"))
        assert reload(gateway)
        assert gateway.metric("spoolgate_uploads_in_flight") == 1
        client.send(request[MIB:])
        assert client.response().json() == summary(content)
    assert limit(gateway, f"/{mode}/file") == 1


def test_first_spool_route_can_be_added(servers, app):
    gateway = servers.gateway(app)
    gateway.write_config('[defaults]\nmode = "spool"')
    assert reload(gateway)
    assert gateway.request("POST", "/a/body", body=payload(MIB)).json() == summary(payload(MIB))
    assert gateway.metric("spoolgate_handoffs_total", kind="reference") == 1


def test_spent_rate_stays_spent(servers, upstream):
    gateway = servers.gateway(upstream, '[defaults]\nrate = "1/hour"')
    assert gateway.request("POST", "/", body=b"hi").status == 200
    assert reload(gateway)
    assert gateway.request("POST", "/", body=b"hi").refusal == (429, "rate_limited")


def test_healthy_upstream_does_not_drop_out_of_the_metrics(servers, upstream):
    gateway = servers.gateway(upstream)
    gateway.wait_for_metric("spoolgate_upstream_up", 1)
    assert reload(gateway)
    assert gateway.metric("spoolgate_upstream_up") == 1


@pytest.mark.parametrize("config", ["[defaults]\nmax_bdy = 7", None], ids=["invalid", "missing"])
def test_bad_file_keeps_the_old_config_and_shows_until_it_is_mended(servers, upstream, config):
    gateway = servers.gateway(upstream, "[defaults]\nmax_body = 5")
    assert gateway.metric(LAST_RELOAD) == 1
    if config:
        gateway.write_config(config)
    else:
        gateway.config_path.unlink()
    assert not reload(gateway)
    assert limit(gateway) == 5
    assert any(RELOAD_FAILED in it and "spoolgate.toml" in it for it in gateway.log.splitlines())
    assert gateway.metric(LAST_RELOAD) == 0
    assert gateway.metric("spoolgate_reloads_total", result="failure") == 1

    gateway.write_config("[defaults]\nmax_body = 7")
    assert reload(gateway)
    assert (limit(gateway), gateway.metric(LAST_RELOAD)) == (7, 1)


def test_keys_that_need_a_restart_are_named_and_the_rest_applies(servers, upstream):
    gateway = servers.gateway(upstream, "threads = 1\n[defaults]\nmax_body = 5")
    listen, admin, spool = servers.address(), servers.address(), servers.root / "moved"
    gateway.config_path.write_text(
        f'listen = "{listen}"\nadmin = "{admin}"\nupstream = "{upstream.address}"\nthreads = 2\n'
        f'[defaults]\nmax_body = 7\nmode = "spool"\n[spool]\ndir = "{spool}"\n'
        f'[tls]\nlisten = "{servers.address()}"\ncert = "a.pem"\nkey = "b.pem"'
    )
    assert reload(gateway)
    for key in ("listen", "admin", "threads", "[log] format", "[spool] dir", "[tls] listen"):
        assert f'"{key} changed, which takes effect only after a restart' in gateway.log
    assert limit(gateway) == 7
    assert not (net.accepts(listen) or net.accepts(admin) or spool.exists())


def test_new_certificate_is_served_and_open_connections_go_on(servers, upstream):
    https = Https(servers, upstream)
    with https.http2() as client:
        stream = client.start("POST", "/")
        renewed = https.issue()
        assert https.served_certificate() != renewed
        assert reload(https.gateway)
        assert https.served_certificate() == renewed
        client.send(stream, b"hi", end=True)
        assert client.response(stream).status == 200


def test_half_renewed_certificate_keeps_the_old_one(servers, upstream):
    https = Https(servers, upstream)
    certificate, key = https.served_certificate(), https.key.read_bytes()
    https.issue()
    https.key.write_bytes(key)
    assert not reload(https.gateway)
    assert https.served_certificate() == certificate
