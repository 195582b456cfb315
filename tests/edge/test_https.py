"""Certificates by name, and the redirect from plain HTTP."""

import signal

import pytest

from harness import MIB, net, run_cli, wait_until
from harness.certificates import Https

NAMES = ["a.example", "*.example", "exact.b.example"]


def served(https, name):
    """The first name in the certificate that a client gets when it asks for `name`."""
    context = https.context()
    context.check_hostname = False
    with context.wrap_socket(net.connect(https.address), server_hostname=name) as sock:
        return sock.getpeercert()["subjectAltName"][0][1]


def test_certificate_is_chosen_by_the_name_that_the_client_asks_for(servers):
    https = Https(servers, servers.upstream(), names=NAMES)
    default = "127.0.0.1"
    expected = {
        "a.example": "a.example",
        "A.Example": "a.example",
        "b.example": "*.example",
        "exact.b.example": "exact.b.example",
        "other.b.example": default,
        "example": default,
        "localhost": default,
        None: default,
    }
    assert {name: served(https, name) for name in expected} == expected


def test_reload_takes_all_the_certificates_or_none(servers):
    https = Https(servers, servers.upstream(), names=["a.example"])
    gateway, pem = https.gateway, https.cert.parent / "a.example.pem"
    https.issue_for("new.example", pem)
    gateway.signal(signal.SIGHUP)
    wait_until(lambda: served(https, "new.example") == "new.example", "the new certificate")

    before = https.served_certificate()
    https.issue()
    https.issue_for("192.0.2.1", pem)
    gateway.signal(signal.SIGHUP)
    wait_until(lambda: "it has no DNS name" in gateway.log, "the reload to fail")
    assert (https.served_certificate(), served(https, "new.example")) == (before, "new.example")
    assert (
        f"cannot use {pem}: it has no DNS name"
        in run_cli("doctor", "-c", gateway.config_path).stdout
    )


def test_check_names_a_certificate_table_without_its_key(tmp_path):
    tls = '[tls]\nlisten = ":443"\ncert = "a"\nkey = "b"\n[[tls.certificate]]\ncert = "c"'
    (tmp_path / "spoolgate.toml").write_text(f'upstream = "app:80"\n{tls}')
    assert "[[tls.certificate]] has no `key`" in run_cli("check", cwd=tmp_path).stderr


@pytest.fixture(scope="module")
def site(module_servers):
    app = module_servers.upstream()
    config = 'trusted_proxies = ["127.0.0.1"]\n[defaults]\nmax_body = "8MiB"\nresumable = true'
    https = Https(module_servers, app, config, tls="redirect = true")
    https.app = app
    return https


@pytest.mark.parametrize(
    ("host", "authority"),
    [
        ("a.example", "a.example"),
        ("a.example:80", "a.example"),
        ("a.example:8080", "a.example:{port}"),
        ("[::1]:8080", "[::1]:{port}"),
    ],
)
def test_plain_request_is_sent_on_to_https(site, host, authority):
    response = site.gateway.request("GET", '/a%20b//c?q="1"', {"Host": host})
    authority = authority.format(port=site.address.split(":")[1])
    assert response.status == 308
    assert response.headers["location"] == f'https://{authority}/a%20b//c?q="1"'


def test_plain_upload_reads_its_redirect_and_does_not_reach_the_app(site):
    site.app.reset()
    assert site.gateway.request("POST", "/", body=bytes(4 * MIB)).status == 308
    tus = {"Tus-Resumable": "1.0.0", "Upload-Length": 1}
    assert site.gateway.request("POST", "/", tus).status == 308
    assert site.app.requests == []


def test_request_over_https_stays_here_or_at_a_trusted_proxy(site):
    with site.http1() as client:
        assert client.request("GET", "/").status == 200
    assert site.gateway.request("GET", "/", {"X-Forwarded-Proto": "https"}).status == 200


@pytest.mark.parametrize("host", ["", "a.example/path", "a b"])
def test_request_with_no_usable_host_is_refused(site, host):
    assert site.gateway.request("GET", "/", {"Host": host}).refusal == (400, "bad_request")
