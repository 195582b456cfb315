"""What the doctor finds out about the certificate and its key."""

from datetime import datetime, timedelta, timezone

import pytest
import trustme

from .examine import examine


def issue(start=-1, end=90):
    """Valid between these days, counted from now."""
    start, end = (datetime.now(timezone.utc) + timedelta(days) for days in (start, end))
    authority = trustme.CA().create_child_ca()
    leaf = authority.issue_cert("localhost", not_before=start, not_after=end)
    return b"".join(blob.bytes() for blob in leaf.cert_chain_pems), leaf.private_key_pem.bytes()


@pytest.fixture
def examine_pair(servers, tmp_path):
    def run(cert, key):
        (tmp_path / "cert").write_bytes(cert)
        (tmp_path / "key").write_bytes(key)
        table = f'[tls]\nlisten = 0\ncert = "{tmp_path}/cert"\nkey = "{tmp_path}/key"'
        return examine(servers, servers.upstream(), table)

    return run


@pytest.mark.parametrize(
    ("days", "levels", "words"),
    [
        ((-1, 90), [], "is valid until"),
        ((-1, 5), [], "is valid until"),
        ((-85, 5), ["warn"], "expires soon"),
        ((-90, -1), ["FAIL"], "expired at"),
        ((1, 90), ["FAIL"], "not valid before"),
    ],
)
def test_dates(examine_pair, days, levels, words):
    findings = examine_pair(*issue(*days))
    assert findings.problems == [(level, "certificate") for level in levels]
    assert words in findings.about("certificate")


def test_expired_intermediate_is_a_warning(examine_pair):
    (cert, key), (expired, _) = issue(), issue(-90, -1)
    assert examine_pair(cert + expired, key).problems == [("warn", "certificate")]


def test_files_that_do_not_fit(examine_pair):
    cert, key = issue()
    for pair, words in [
        ((cert, issue()[1]), "does not belong"),
        ((cert, cert), "no usable key"),
        ((key, key), "has no certificate"),
    ]:
        findings = examine_pair(*pair)
        assert findings.problems == [("FAIL", "certificate")]
        assert words in findings.about("certificate")
