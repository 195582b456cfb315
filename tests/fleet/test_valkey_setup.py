"""TLS and passwords, and what `check`, `explain` and `doctor` say of `[fleet] valkey`."""

import pytest

from doctor.examine import examine
from harness import run_cli, wait_until
from harness.process import ROOT
from harness.valkey import Valkey

from .counted import UP, WARNING, config, post, start

PASSWORD = "hunter2/+@="
RATE = 'rate = "1/hour"'
RULES = "~spoolgate:* +@scripting +@read +@write +time +select"


def diagnose(servers, url, env=None):
    findings = examine(servers, servers.upstream(), config(url, RATE), env=env)
    assert "hunter" not in findings.text
    return findings


def run(servers, url, *command, settings=RATE, env=None):
    path = servers.directory() / "spoolgate.toml"
    path.write_text(f'upstream = "127.0.0.1:1"\n{config(url, settings)}')
    result = run_cli(*command, "-c", path, env=env)
    assert "hunter" not in result.stdout + result.stderr
    return result


def test_counts_are_shared_over_tls_with_a_password_and_a_private_authority(servers):
    valkey = Valkey(servers, password=PASSWORD, tls=True)
    env = {"SSL_CERT_FILE": str(valkey.ca), "VALKEY_URL": valkey.url, "RUST_LOG": "trace"}
    a, b = start(servers, "${VALKEY_URL}", RATE, env=env)
    assert [post(a).status, post(b).status] == [200, 429]
    assert "hunter" not in a.log + a.metrics().text
    assert "keeps the shared counts" in diagnose(servers, valkey.url, env).about("valkey")


def test_server_with_an_unknown_authority_is_not_used(servers):
    valkey = Valkey(servers, password=PASSWORD, tls=True)
    [gateway] = start(servers, valkey.url, RATE, count=1)
    assert (gateway.metric(UP), post(gateway).status) == (0, 200)
    assert "SSL_CERT_FILE" in diagnose(servers, valkey.url).about("valkey")


@pytest.mark.parametrize("login", ["", ":hunter3@"])
def test_wrong_password_is_reported_and_not_shown(servers, login):
    url = f"redis://{login}{Valkey(servers, password=PASSWORD).address}"
    [gateway] = start(servers, url, RATE, count=1)
    assert (gateway.metric(UP), post(gateway).status) == (0, 200)
    wait_until(lambda: WARNING in gateway.log, "the warning")
    assert "hunter" not in gateway.log
    assert "correct the user and the password" in diagnose(servers, url).about("valkey")


def test_user_needs_only_the_documented_rules(servers):
    assert RULES in (ROOT / "docs/how-to/share-limits.md").read_text()
    valkey = Valkey(servers, password="for the default user")
    url = f"redis://gate:{PASSWORD}@{valkey.address}/2"
    valkey.call("ACL", "SETUSER", "gate", "on", f">{PASSWORD}", *RULES.split())
    a, b = start(servers, url, RATE)
    assert [post(a).status, post(b).status] == [200, 429]
    valkey.call("ACL", "SETUSER", "gate", "-zadd")
    assert RULES in diagnose(servers, url).about("valkey")


def test_doctor_names_a_server_that_is_down_a_replica_or_a_missing_database(servers):
    nobody = servers.address()
    findings = diagnose(servers, f"redis://{nobody}")
    assert ("FAIL", "valkey") in findings.problems
    assert "see that the server is up" in findings.about("valkey")
    replica = Valkey(servers, "--replicaof", *nobody.split(":"))
    assert "not of a replica" in diagnose(servers, replica.url).about("valkey")
    assert "number of the database" in diagnose(servers, f"{replica.url}/99").about("valkey")


def test_explain_names_the_server_for_a_route_with_such_a_limit(servers):
    url = f"rediss://me:{PASSWORD}@valkey.example"
    assert "rediss://valkey.example:6379/0" in run(servers, url, "explain", "POST", "/up").stdout
    assert "valkey.example" not in run(servers, url, "explain", "POST", "/other").stdout


@pytest.mark.parametrize(
    ("url", "settings", "warning"),
    [
        ("redis://valkey", "", "`valkey` has no effect"),
        ("redis://:hunter2@valkey.example", RATE, "unencrypted"),
        ("redis://:hunter2@valkey.uploads.svc", RATE, None),
        ("rediss://:hunter2@valkey.example", RATE, None),
        ("off", "", None),
    ],
)
def test_check_warns_of_an_idle_server_and_of_a_bare_password(servers, url, settings, warning):
    result = run(servers, url, "check", settings=settings)
    assert result.returncode == 0
    assert (warning in result.stdout) if warning else ("warning" not in result.stdout)


@pytest.mark.parametrize("url", ["http://:hunter2@valkey", "redis://:hunter2@valkey:x", "${URL}"])
def test_bad_url_is_an_error_that_leaves_the_password_out(servers, url):
    result = run(servers, url, "check", env={"URL": "redis://:hunter2"})
    assert result.returncode != 0
    assert "the URL of a Valkey server" in result.stderr
