"""X-Accel-Redirect: the app decides, and the gateway sends."""

import pytest

from .site import CONTENT, SIZE, answer, files_table


def test_file_takes_the_place_of_the_apps_body_and_keeps_its_headers(gateway):
    kept = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Disposition": 'inline; filename="report.html"',
        "Cache-Control": "private, max-age=5",
        "Set-Cookie": "seen=1",
        "Content-Security-Policy": "sandbox",
    }
    replaced = {"Content-Encoding": "gzip", "ETag": '"app"', "Content-Range": "bytes 0-1/2"}
    response = gateway.request("GET", answer("/media/a.bin", kept | replaced))
    assert (response.status, response.body) == (200, CONTENT)
    assert {name: response.headers[name] for name in kept} == kept
    assert response.headers["content-length"] == str(SIZE)
    assert '"app"' not in response.headers["etag"]
    for name in ("x-accel-redirect", "content-encoding", "content-range"):
        assert name not in response.headers


@pytest.mark.parametrize(
    ("name", "guess"), [("a.png", "image/png"), ("a.html", "application/octet-stream")]
)
def test_empty_content_type_is_guessed(servers, media, name, guess):
    media.put(name, b"content")
    headers = {"X-Accel-Redirect": f"/media/{name}", "Content-Type": ""}
    app = servers.upstream(lambda peer, _: peer.respond(headers=headers))
    response = servers.gateway(app, media.config).request("GET", "/")
    assert response.headers.all("content-type") == [guess]


def test_app_is_asked_each_time_even_for_a_cached_copy(gateway):
    cached = {"If-None-Match": gateway.request("HEAD", "/private/a.bin").headers["etag"]}
    assert gateway.request("GET", "/private/a.bin", cached).status == 304
    assert gateway.request("GET", "/private/a.bin", cached | {"Authorization": "x"}).status == 401


@pytest.mark.parametrize("status", [302, 403, 500])
def test_header_on_anything_but_a_success_is_dropped(gateway, status):
    response = gateway.request("GET", answer("/media/a.bin", status=status))
    assert (response.status, response.body) == (status, b"the app's body")
    assert "x-accel-redirect" not in response.headers


def test_post_gets_the_whole_file(gateway):
    response = gateway.request("POST", answer("/media/a.bin"), {"Range": "bytes=0-0"}, b"order")
    assert (response.status, response.body) == (200, CONTENT)


def test_value_is_a_uri_that_is_decoded_once(gateway, media):
    media.put("%41.txt", b"once")
    media.put("A.txt", b"twice")
    assert gateway.request("GET", answer("/media/%2541.txt?v=2")).body == b"once"


@pytest.mark.parametrize("value", ["/other/a.bin", "/mediaa.bin", "media/a.bin", "/media", ""])
def test_value_outside_every_prefix_is_not_found(gateway, value):
    response = gateway.request("GET", answer(value))
    assert response.refusal == (404, "not_found")
    assert "x-accel-redirect" not in response.headers


def test_longest_prefix_wins(servers, app, media):
    inner = servers.directory()
    (inner / "a.bin").write_bytes(b"inner")
    media.put("in/a.bin", b"outer")
    gateway = servers.gateway(app, media.config + files_table(inner, "/media/in"))
    assert gateway.request("GET", "/private/in/a.bin").body == b"inner"
    assert gateway.request("GET", "/private/a.bin").body == CONTENT


def test_folder_may_be_made_after_the_gateway_starts(servers, app):
    folder = servers.directory() / "later"
    gateway = servers.gateway(app, files_table(folder))
    assert gateway.request("GET", "/private/a.bin").refusal == (404, "not_found")
    folder.mkdir()
    (folder / "a.bin").write_bytes(b"now")
    assert gateway.request("GET", "/private/a.bin").body == b"now"


def test_header_passes_to_an_outer_proxy_when_no_folder_is_set(servers, app):
    response = servers.gateway(app).request("GET", answer("/media/a.bin"))
    assert response.headers["x-accel-redirect"] == "/media/a.bin"


def test_file_does_not_wait_for_a_body_that_the_app_never_sends(servers, media):
    """Some apps declare the file's length, since nginx does not read their body."""

    def declare_the_files_length(peer, request):
        peer.send_head(200, {"X-Accel-Redirect": "/media/a.bin", "Content-Length": SIZE})

    gateway = servers.gateway(servers.upstream(declare_the_files_length), media.config)
    with gateway.connect() as client:
        for _ in range(2):
            assert client.request("GET", "/report").body == CONTENT


@pytest.mark.parametrize(
    ("condition", "status"), [({"Range": f"bytes={SIZE}-"}, 416), ({"If-Match": '"old"'}, 412)]
)
def test_failed_condition_is_not_cached_in_the_files_place(gateway, condition, status):
    target = answer("/media/a.bin", {"Cache-Control": "public, max-age=86400"})
    response = gateway.request("GET", target, condition)
    assert response.status == status
    assert "max-age" not in response.headers.get("cache-control", "")
