"""The spool is empty when the work is done, however the work ended."""

import os
import shutil
import signal
import stat
import sys

import pytest

from harness import FORM_HEADERS, MIB, file, form, request_bytes, wait_until
from harness.samples import payload, progress, route_for_each_mode, summary
from harness.user import share

ROUTES = route_for_each_mode('max_body = "16MiB"')
CONTENT = payload(4 * MIB)
ONE_FILE = form(file("file", "a.bin", CONTENT))
TWO_FILES = form(file("file", "a.bin", CONTENT), file("other", "b.bin", CONTENT))


@pytest.fixture(scope="module")
def app(module_servers):
    """An app with a spool that no other module uses."""
    return module_servers.app("apps.uploads", middleware=True)


@pytest.fixture
def gateway(servers, app):
    return servers.gateway(app, ROUTES)


def begin_two_files(gateway, client, target):
    """Stop in the second file, and return the bytes that would finish the request."""
    request = request_bytes("POST", target, FORM_HEADERS, TWO_FILES)
    client.send(request[:-100])
    wait_until(lambda: len(gateway.spooled_files()) >= 2, "both files to be in the spool")
    return request[-100:]


@pytest.mark.parametrize("mode", ["buffer", "spool"])
def test_spool_is_empty_after_success(gateway, mode):
    response = gateway.request("POST", f"/{mode}/file", FORM_HEADERS, ONE_FILE)
    assert response.json() == summary(CONTENT)
    gateway.wait_for_empty_spool()
    gateway.wait_for_metric("spoolgate_spool_bytes", 0)


@pytest.mark.parametrize("mode", ["buffer", "spool"])
def test_good_file_followed_by_an_oversize_one_leaves_nothing(gateway, app, tag, mode):
    body = form(file("file", "a.bin", CONTENT), file("other", "b.bin", bytes(13 * MIB)))
    target = f"/{mode}/file?tag={tag}"
    response = gateway.request("POST", target, FORM_HEADERS, body, framing="chunked")
    assert response.refusal == (413, "body_too_large")
    gateway.wait_for_empty_spool()
    assert progress(app, tag) == "unseen"


@pytest.mark.parametrize("leave", ["close", "reset"])
def test_disconnect_during_the_second_file_leaves_nothing(gateway, app, tag, leave):
    with gateway.connect() as client:
        begin_two_files(gateway, client, f"/spool/file?tag={tag}")
        getattr(client, leave)()
    gateway.wait_for_empty_spool()
    gateway.wait_for_metric("spoolgate_spool_bytes", 0)
    assert progress(app, tag) == "unseen"


def test_files_outlive_a_client_that_leaves_until_the_endpoint_returns(gateway, app, tag):
    with gateway.connect() as client:
        client.send(request_bytes("POST", f"/spool/hold?tag={tag}", FORM_HEADERS, ONE_FILE))
        wait_until(lambda: progress(app, tag) == "started", "the endpoint to start")
        client.reset()
    assert CONTENT in [path.read_bytes() for path in gateway.spooled_files()]
    app.request("POST", f"/release/{tag}")
    gateway.wait_for_empty_spool()


def test_spool_is_empty_after_an_error_in_the_app(gateway):
    assert gateway.request("POST", "/spool/crash", FORM_HEADERS, ONE_FILE).status == 500
    gateway.wait_for_empty_spool()


def test_spool_is_empty_when_the_app_is_down(servers):
    gateway = servers.gateway(servers.address(), f'[defaults]\nwait_for_app = "50ms"\n{ROUTES}')
    response = gateway.request("POST", "/spool/file", FORM_HEADERS, ONE_FILE)
    assert response.refusal == (502, "upstream_unavailable")
    gateway.wait_for_empty_spool()


def test_restart_after_kill_9_clears_the_spool_and_keeps_the_secret(gateway):
    secret = (gateway.spool / "secret").read_text()
    with gateway.connect() as client:
        begin_two_files(gateway, client, "/spool/file")
        gateway.kill()
    assert gateway.spooled()

    gateway.start()
    gateway.wait_for_empty_spool()
    assert (gateway.spool / "secret").read_text() == secret
    assert gateway.request("POST", "/spool/file", FORM_HEADERS, ONE_FILE).status == 200
    gateway.wait_for_empty_spool()


def test_sweep_leaves_foreign_files_alone(servers, upstream):
    gateway = servers.gateway(upstream, ROUTES)
    with gateway.connect() as client:
        begin_two_files(gateway, client, "/spool/file")
        gateway.kill()
    [leftover] = gateway.spooled()

    outside = servers.directory()
    (gateway.spool / ("c" * 32)).symlink_to(outside)
    names = ["notes.txt", "photos/0", "a" * 32, f"{'b' * 32}/thesis.tex"]
    foreign = [outside / "0", *(gateway.spool / name for name in names)]
    for path in foreign:
        path.parent.mkdir(exist_ok=True)
        share(path.parent)  # So that the gateway could remove it.
        path.write_text("not the gateway's")

    gateway.start()
    wait_until(lambda: not leftover.exists(), "the sweep")
    gateway.terminate()
    assert [path for path in foreign if not path.exists()] == []


def test_sweep_leaves_the_upload_of_another_live_gateway_alone(servers, gateway, app):
    crashed = servers.gateway(app, ROUTES)
    with crashed.connect() as lost, gateway.connect() as live:
        begin_two_files(crashed, lost, "/spool/file")
        [leftover] = crashed.spooled()
        request = request_bytes("POST", "/spool/file", FORM_HEADERS, ONE_FILE)
        live.send(request[:-100])
        wait_until(lambda: len(gateway.spooled()) == 2, "both uploads to be in the spool")

        crashed.restart()
        wait_until(lambda: not leftover.exists(), "the sweep")
        live.send(request[-100:])
        assert live.response().json() == summary(CONTENT)
    gateway.wait_for_empty_spool()


def test_others_cannot_read_the_secret_or_an_upload(gateway):
    with gateway.connect() as client:
        begin_two_files(gateway, client, "/spool/file")
        for path in [gateway.spool / "secret", *gateway.spooled()]:
            assert not os.stat(path).st_mode & stat.S_IRWXO, path
    gateway.wait_for_empty_spool()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.parametrize("mode", ["buffer", "spool"])
def test_full_disk_is_a_507_and_the_next_upload_works(servers, gateway, app, tag, mode):
    # A cap on file size fails a write in mid-file as a full disk does, and needs no root.
    servers.enter_context(gateway.limited("fsize", 6 * MIB))
    too_much = form(file("file", "a.bin", bytes(12 * MIB)))
    response = gateway.request("POST", f"/{mode}/file?tag={tag}", FORM_HEADERS, too_much)
    assert response.refusal == (507, "spool_full")
    gateway.wait_for_access(code="spool_full")
    gateway.wait_for_empty_spool()
    assert progress(app, tag) == "unseen"

    response = gateway.request("POST", f"/{mode}/file", FORM_HEADERS, ONE_FILE)
    assert response.json() == summary(CONTENT)
    gateway.wait_for_empty_spool()


def test_spool_that_was_removed_is_made_again(servers, upstream):
    gateway = servers.gateway(upstream, '[defaults]\nmode = "spool"')
    shutil.rmtree(gateway.spool)
    assert gateway.request("POST", "/", body=bytes(MIB)).status == 200
    assert upstream.completed[-1].body == bytes(MIB)


def test_file_mode_applies_to_spooled_files_and_follows_a_reload(servers, upstream):
    gateway = servers.gateway(upstream, ROUTES + '\n[spool]\nfile_mode = "0644"', umask=0o077)

    def mode():
        with gateway.connect() as client:
            begin_two_files(gateway, client, "/spool/a")
            [folder] = gateway.spooled()
            wait_until((folder / "1").exists, "the first file to be whole")
            found = stat.S_IMODE((folder / "0").stat().st_mode)
        gateway.wait_for_empty_spool()
        return found

    assert mode() == 0o644
    assert (gateway.spool / "file_mode").read_text() == "0644\n"

    gateway.write_config(ROUTES)
    gateway.signal(signal.SIGHUP)
    gateway.wait_for_metric("spoolgate_reloads_total", 1, result="success")
    wait_until(lambda: mode() == 0o660, "the default mode")
    assert not (gateway.spool / "file_mode").exists()
