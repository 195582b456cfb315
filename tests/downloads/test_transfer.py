"""Long downloads, real clients and HTTP/2."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from h2.errors import ErrorCodes
from h2.settings import SettingCodes

from harness import MIB, request_bytes, wait_until
from harness.certificates import Https
from harness.tools import require

from .site import CONTENT, SIZE

GIB = 1024 * MIB
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@contextlib.contextmanager
def started(gateway, target):
    """A download whose head has been read, and the iterator of its body."""
    with gateway.connect() as client:
        client.send(request_bytes("GET", target))
        head = client.response_head()
        assert head.status == 200
        yield client.iter_body(head.headers)


def has_open(gateway, path):
    for fd in Path(f"/proc/{gateway.pid}/fd").iterdir():
        # Any descriptor may be closed while its link is read.
        with contextlib.suppress(FileNotFoundError):
            if os.path.realpath(fd) == str(path):
                return True
    return False


@pytest.fixture(scope="module")
def https(module_servers, app, media):
    return Https(module_servers, app, media.config)


def test_curl_resumes_and_gets_only_what_it_lacks(gateway, target, tmp_path):
    saved = tmp_path / "a.bin"
    saved.write_bytes(CONTENT[:300_000])
    options = ["-fsS", "-C", "-", "-o", saved, "-w", "%{http_code} %{size_download}"]
    output = subprocess.check_output([require("curl"), *options, gateway.url + target("a.bin")])
    assert output.decode() == f"206 {SIZE - 300_000}"
    assert saved.read_bytes() == CONTENT


def test_curl_saves_a_link_under_its_filename(https, media, tmp_path):
    link = https.url + media.link("a.bin", filename="Q3 report.bin")
    subprocess.run(
        [require("curl"), "-fsSOJ", "--cacert", https.ca, link], cwd=tmp_path, check=True
    )
    assert (tmp_path / "Q3 report.bin").read_bytes() == CONTENT


def test_range_beyond_4_gib_is_exact(gateway, media, target):
    media.put_sparse("huge.bin", 5 * GIB)
    response = gateway.request("GET", target("huge.bin"), {"Range": f"bytes={5 * GIB - 4}-"})
    assert (response.status, response.body) == (206, b"\0end")


@linux_only
def test_memory_does_not_grow_with_the_file_or_for_readers_that_stall(servers, app, media):
    gateway = servers.gateway(app, f"threads = 1\n{media.config}")
    media.put_sparse("large.bin", 256 * MIB)
    assert gateway.request("GET", media.link("a.bin")).body == CONTENT
    before = gateway.peak_memory()
    with contextlib.ExitStack() as stalled:
        for _ in range(8):
            stalled.enter_context(started(gateway, media.link("large.bin")))
        with started(gateway, media.redirect("large.bin")) as body:
            assert sum(map(len, body)) == 256 * MIB
    assert gateway.peak_memory() - before < 32 * MIB


@linux_only
def test_client_that_leaves_stops_the_reading_and_frees_the_file(gateway, media, target):
    path = media.put_sparse("left.bin", 5 * GIB)
    before = gateway.metric("spoolgate_download_bytes_total")
    with started(gateway, target("left.bin")):
        assert has_open(gateway, path)
    wait_until(lambda: not has_open(gateway, path), "the file to be closed")
    assert gateway.metric("spoolgate_download_bytes_total") - before < GIB


def test_file_that_shrinks_breaks_the_download_off(gateway, media, target):
    path = media.put_sparse("shrinks.bin", GIB)
    with started(gateway, target("shrinks.bin")) as body:
        os.truncate(path, MIB)
        with pytest.raises((EOFError, ConnectionResetError)):
            sum(map(len, body))
    assert gateway.request("GET", target("shrinks.bin")).body == bytes(MIB)


@pytest.mark.parametrize("change", ["grown", "replaced", "removed"])
def test_running_download_gets_the_file_as_it_was(gateway, media, target, change):
    path = media.put_sparse("changes.bin", 32 * MIB)
    with started(gateway, target("changes.bin")) as body:
        match change:
            case "grown":
                os.truncate(path, 64 * MIB)
            case "replaced":
                media.put("next.bin").replace(path)
            case "removed":
                path.unlink()
        received = b"".join(body)
    assert (len(received), received[-3:]) == (32 * MIB, b"end")


def test_downloads_are_counted_by_kind_and_in_bytes(servers, app, media):
    gateway = servers.gateway(app, media.config)
    gateway.request("GET", media.redirect("a.bin"))
    gateway.request("GET", media.link("a.bin"), {"Range": "bytes=0-9"})
    gateway.request("HEAD", media.link("a.bin"))
    gateway.request("GET", media.link("missing"))
    assert gateway.metric("spoolgate_downloads_total", kind="redirect") == 1
    assert gateway.metric("spoolgate_downloads_total", kind="link") == 2
    assert gateway.metric("spoolgate_download_bytes_total") == SIZE + 10


def test_http2_gets_each_kind_of_answer_on_one_connection(https, target):
    with https.http2() as client:
        head = client.request("HEAD", target("a.bin"))
        assert (head.headers["content-length"], head.body) == (str(SIZE), b"")
        for headers, status, body in [
            ({}, 200, CONTENT),
            ({"Range": "bytes=5-9"}, 206, CONTENT[5:10]),
            ({"If-None-Match": head.headers["etag"]}, 304, b""),
            ({"Range": f"bytes={SIZE}-"}, 416, b""),
        ]:
            response = client.request("GET", target("a.bin"), headers)
            assert (response.status, response.body) == (status, body)
        assert client.request("GET", "/media/a.bin").refusal == (403, "invalid_link")


@linux_only
@pytest.mark.parametrize("ending", ["shrinks", "cancelled"])
def test_http2_download_that_ends_early_spares_the_connection(https, media, target, ending):
    path = media.put_sparse("h2.bin", GIB)
    with https.http2() as client:
        stream = client.start("GET", target("h2.bin"), end=True)
        client.receive_until(lambda: client.streams[stream].body)
        if ending == "cancelled":
            client.reset(stream, ErrorCodes.CANCEL)
        else:
            os.truncate(path, 0)
            with pytest.raises(EOFError, match="was reset"):
                client.response(stream)
        assert client.request("GET", target("a.bin")).body == CONTENT
        wait_until(lambda: not has_open(https.gateway, path), "the file to be closed")


@linux_only
def test_http2_client_that_offers_a_huge_window_and_stalls_costs_no_memory(servers, app, media):
    https = Https(servers, app, media.config)
    media.put_sparse("large.bin", 256 * MIB)
    with https.http2() as stalled, https.http2() as reader:
        assert reader.request("GET", media.link("a.bin")).body == CONTENT
        before = https.gateway.peak_memory()
        stalled.connection.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: GIB})
        stalled.connection.increment_flow_control_window(GIB)
        stalled.start("GET", media.link("large.bin"), end=True)
        # Unless it is held back, the stalled download reads at least as much in this time.
        response = reader.request("GET", media.link("large.bin"), {"Range": f"bytes=-{48 * MIB}"})
        assert len(response.body) == 48 * MIB
        assert https.gateway.peak_memory() - before < 24 * MIB
