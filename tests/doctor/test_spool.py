"""What the doctor finds out about the gateway's own side of the spool, and what it leaves."""

import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import run_cli, wait_until
from harness.gateway import binary
from harness.process import environment
from harness.user import as_gateway_user
from harness.wait import TIMEOUT

from .examine import ROUTE, examine, write_config

BUFFER = '[defaults]\nmode = "buffer"\n'


@pytest.fixture
def upstream(servers):
    return servers.upstream()


@pytest.fixture
def paused(servers):
    """A doctor that has made a spool and waits for the app, the spool, and what lets it go on."""
    go_on = threading.Event()
    upstream = servers.upstream(lambda peer, request: go_on.wait(TIMEOUT) and peer.respond())
    path = write_config(servers, upstream, BUFFER)
    command = [*as_gateway_user(), binary(), "doctor", "-c", path]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL) as doctor:
        wait_until(lambda: upstream.requests, "the doctor to ask the app")
        assert (path.parent / "spool/secret").exists()
        yield doctor, path.parent / "spool", go_on
        go_on.set()


def test_config_that_only_streams_needs_no_spool(servers, upstream):
    assert examine(servers, upstream, "", spool="/dev/null/spool").problems == []


def test_bad_config_fails_and_a_doubtful_one_warns(servers, upstream):
    assert examine(servers, upstream, "[defaults]\nmax_body = 0").problems == [("warn", "config")]
    result = run_cli("doctor", "-c", write_config(servers, upstream, "treads = 2"))
    assert (result.returncode, "spoolgate.toml:2" in result.stderr) == (1, True)


def test_spool_that_cannot_be_made_fails_and_the_rest_goes_on(servers, upstream):
    findings = examine(servers, upstream, ROUTE, spool="spoolgate.toml/spool")
    assert findings.problems == [("FAIL", "spool"), ("skip", "middleware")]
    assert "answers" in findings.about("app")


@pytest.mark.parametrize(
    ("max_body", "limits", "level", "words"),
    [
        ("1MiB", 'min_free = "9000TB"', "FAIL", "lower [spool] min_free"),
        ("9000TB", "min_free = 0", "warn", "allows 9000 TB"),
        ("2MiB", 'min_free = 0\nmax_size = "1MiB"', "warn", "max_size is 1 MiB"),
    ],
)
def test_too_little_room(servers, upstream, max_body, limits, level, words):
    findings = examine(servers, upstream, f'{BUFFER}max_body = "{max_body}"', limits=limits)
    assert findings.problems == [(level, "space")]
    assert words in findings.about("space")


def test_empty_secret_fails_and_stays_and_a_short_one_warns(servers, upstream, tmp_path):
    (tmp_path / "secret").touch()
    assert examine(servers, upstream, BUFFER, spool=tmp_path).problems == [("FAIL", "secret")]
    assert list(tmp_path.iterdir()) == [tmp_path / "secret"]
    findings = examine(servers, upstream, BUFFER, env={"SPOOLGATE_SECRET": "short"})
    assert findings.problems == [("warn", "secret")]


@pytest.mark.parametrize(
    ("folder", "problem"), [("absent", ("warn", "files")), ("/dev", ("warn", "links"))]
)
def test_folder_for_downloads_that_is_missing_or_apart(servers, upstream, folder, problem):
    config = f'{ROUTE}resumable = true\n[[files]]\nprefix = "/media"\ndir = "{folder}"'
    assert examine(servers, upstream, config).problems == [problem, ("warn", "middleware")]


def test_nothing_is_left_after_ctrl_c(paused):
    doctor, spool, go_on = paused
    doctor.send_signal(signal.SIGINT)
    go_on.set()
    assert doctor.wait(TIMEOUT) == 1
    assert not spool.exists()


def test_gateways_that_start_meanwhile_do_not_take_the_trials_secret(servers, upstream, paused):
    doctor, spool, go_on = paused
    trials, inode = (spool / "secret").read_text(), (spool / "secret").stat().st_ino

    def waiting():
        locks = Path("/proc/locks").read_text().splitlines()
        return sum("->" in lock and f":{inode} " in lock for lock in locks)

    with ThreadPoolExecutor() as pool:
        starts = []
        for _ in range(3):
            starts.append(pool.submit(servers.gateway, upstream, BUFFER, spool=spool))
            wait_until(lambda: waiting() == len(starts), "the gateway to wait for the secret")
        # They all wake at once, and race to make the new one.
        go_on.set()
        for start in starts:
            start.result()
    doctor.wait(TIMEOUT)
    assert (spool / "secret").read_text() != trials
