"""Signed links, as the gateway serves them."""

import re
import time
from urllib.parse import unquote

import pytest

from harness import FORM_HEADERS, file, form, wait_until
from harness.command import reload
from spoolgate import signed_url

from .site import CONTENT, PINNED, PINNED_SECRET, files_table

INVALID = (403, "invalid_link")


def test_link_that_the_app_makes_for_an_upload_gives_the_upload(gateway):
    body = form(file("file", "my talk.mp4", CONTENT))
    response = gateway.request("GET", gateway.request("POST", "/upload", FORM_HEADERS, body).json())
    assert (response.status, response.body) == (200, CONTENT)
    assert response.headers["content-type"] == "video/mp4"
    assert response.headers["content-disposition"] == 'attachment; filename="my talk.mp4"'
    assert response.headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize(("path", "filename", "link"), PINNED)
def test_pinned_link_is_served_with_no_app(servers, media, path, filename, link):
    media.put(path.removeprefix("/media/"), b"kept")
    env = {"SPOOLGATE_SECRET": PINNED_SECRET}
    response = servers.gateway(servers.address(), media.config, env=env).request("GET", link)
    assert (response.status, response.body) == (200, b"kept")


def test_only_the_browser_may_cache_it_and_not_past_the_expiry(gateway, media):
    control = gateway.request("HEAD", media.link("a.bin", 600)).headers["cache-control"]
    assert 0 < int(control.removeprefix("private, max-age=")) <= 600


@pytest.mark.parametrize(
    "name",
    ["Bücher 日本.pdf", 'a"b\\c.txt', "a+b&c=d#e?.txt", "100%25.txt", "a\r\nSet-Cookie: b", "../a"],
)
def test_filename_arrives_exactly_and_cannot_break_out_of_its_header(gateway, media, name):
    response = gateway.request("HEAD", media.link("a.bin", filename=name))
    shape = r"""attachment; filename="([ !#-\[\]-~]+)"(?:; filename\*=UTF-8''([\w.%-]+))?"""
    plain, exact = re.fullmatch(shape, response.headers["content-disposition"]).groups()
    assert (unquote(exact) if exact else plain) == name
    assert "set-cookie" not in response.headers


ALTERATIONS = {
    "another file": (r"/a\.bin", "/b.bin"),
    "a missing file": (r"/a\.bin", "/missing.bin"),
    "a later expiry": (r"expires=", "expires=1"),
    "a padded expiry": (r"expires=", "expires=0"),
    "no expiry": (r"expires=\d+&", ""),
    "two expiries": (r"$", "&expires=99999999999"),
    "another filename": (r"x\.txt", "x.exe"),
    "no filename": (r"&filename=[^&]*", ""),
    "two filenames": (r"$", "&filename=x.exe"),
    "another signature": (r".$", lambda digit: "1" if digit[0] == "0" else "0"),
    "a short signature": (r"..$", ""),
    "an empty signature": (r"\w+$", ""),
    "no signature": (r"&signature=.*", ""),
    "no query": (r"\?.*", ""),
}


@pytest.mark.parametrize("alteration", ALTERATIONS)
def test_altered_link_is_refused(gateway, media, alteration):
    media.put("b.bin")
    link = media.link("a.bin", filename="x.txt")
    assert gateway.request("HEAD", link).status == 200
    assert gateway.request("GET", re.sub(*ALTERATIONS[alteration], link)).refusal == INVALID


def test_link_survives_what_mail_and_chat_programs_do_to_it(gateway, media):
    path, query = media.link("a.bin").split("?")
    reordered = "&".join(reversed(query.split("&")))
    target = f"{path.replace('a.bin', '%61%2ebin')}?utm_source=mail&{reordered}"
    assert gateway.request("GET", target).body == CONTENT


def test_link_stops_working_when_it_expires_but_a_running_download_ends(gateway, media):
    size = 64 * len(CONTENT)
    media.put_sparse("long.bin", size)
    link = media.link("long.bin", expires_in=4)
    with gateway.connect() as client:
        client.send(f"GET {link} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
        head = client.response_head()
        wait_until(lambda: gateway.request("HEAD", link).status != 200, "the link to expire")
        assert (head.status, sum(map(len, client.iter_body(head.headers)))) == (200, size)
    response = gateway.request("GET", link)
    assert response.refusal == INVALID
    assert "expired" in response.json()["detail"]


def test_expired_link_does_not_confirm_a_cached_copy(gateway, media, monkeypatch):
    etag = gateway.request("HEAD", media.link("a.bin")).headers["etag"]
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: 1_000_000_000)
        link = media.link("a.bin")
    assert gateway.request("GET", link, {"If-None-Match": etag}).refusal == INVALID


def test_new_secret_ends_the_old_links(servers, media):
    gateway = servers.gateway(servers.address(), media.config)
    old = signed_url("/media/a.bin", 600, spool_dir=gateway.spool)
    assert gateway.request("HEAD", old).status == 200
    (gateway.spool / "secret").write_text("another secret")
    assert reload(gateway)
    assert gateway.request("GET", old).refusal == INVALID
    new = signed_url("/media/a.bin", 600, spool_dir=gateway.spool)
    assert gateway.request("HEAD", new).status == 200


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_link_only_reads(gateway, media, method):
    response = gateway.request(method, media.link("a.bin"), body=b"new")
    assert (response.status, response.headers["allow"]) == (405, "GET, HEAD")
    assert (media.folder / "a.bin").read_bytes() == CONTENT


def test_rate_applies_to_a_link_and_authorize_does_not(servers, media):
    upstream = servers.upstream(lambda peer, request: peer.respond(401))
    defaults = '[defaults]\nauthorize = "/auth"\nrate = "1/h"\n'
    gateway = servers.gateway(upstream, defaults + files_table(media.folder))
    link = signed_url("/media/a.bin", 600, spool_dir=gateway.spool)
    assert [gateway.request("HEAD", link).status for _ in range(2)] == [200, 429]
    assert upstream.requests == []


def test_signature_stays_out_of_the_log(gateway, media):
    media.put("logged.bin", b"abc")
    link = media.link("logged.bin")
    gateway.request("GET", link)
    assert gateway.wait_for_access(path="/media/logged.bin")["status"] == 200
    assert link.rpartition("=")[2] not in gateway.log
