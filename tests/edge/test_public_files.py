"""`[[files]] public = true`: a static folder for anyone."""

import pytest

from harness import run_cli

CONFIG = """
[[files]]
prefix = "/static/"
dir = "static"
public = true

[[files]]
prefix = "/static/private/"
dir = "private"
"""
TYPES = {
    "index.html": "text/html; charset=utf-8",
    "js/app.js": "text/javascript; charset=utf-8",
    "a b.css": "text/css; charset=utf-8",
    "logo.svg": "image/svg+xml",
    "app.wasm": "application/wasm",
    ".well-known/token": "application/octet-stream",
}


@pytest.fixture(scope="module")
def gateway(module_servers):
    gateway = module_servers.gateway(module_servers.upstream(), CONFIG)
    static = gateway.directory / "static"
    for path in [
        *(static / name for name in [*TYPES, ".env", ".git/HEAD"]),
        static / "../private/a",
    ]:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        path.resolve().write_text("content")
    (static / "link").symlink_to(gateway.config_path)
    return gateway


@pytest.mark.parametrize("name", TYPES)
def test_file_is_served_unsigned_and_inline_with_its_real_type(gateway, name):
    response = gateway.request("GET", f"/static/{name.replace(' ', '%20')}?v=2")
    assert (response.status, response.body) == (200, b"content")
    assert response.headers["content-type"] == TYPES[name]
    assert "content-disposition" not in response.headers


def test_ranges_and_revalidation_work_and_are_counted(gateway):
    before = gateway.metric("spoolgate_downloads_total", kind="public")
    part = gateway.request("GET", "/static/logo.svg", {"Range": "bytes=1-2"})
    assert (part.status, part.body) == (206, b"on")
    again = gateway.request("GET", "/static/logo.svg", {"If-None-Match": part.headers["etag"]})
    assert again.status == 304
    assert gateway.metric("spoolgate_downloads_total", kind="public") == before + 2


@pytest.mark.parametrize(
    ("name", "status"),
    {
        "missing": 404,
        "js": 404,
        "link": 404,
        ".env": 404,
        "%2eenv": 404,
        ".git/HEAD": 404,
        "../spoolgate.toml": 400,
        "%2e%2e/spoolgate.toml": 400,
        "private/a": 403,
    }.items(),
)
def test_nothing_else_can_be_reached(gateway, name, status):
    assert gateway.request("GET", f"/static/{name}").status == status


def test_folder_takes_no_upload(gateway):
    assert gateway.request("PUT", "/static/index.html", body=b"new").status == 405


@pytest.mark.parametrize(
    ("folder", "more", "secret"),
    [
        (".", "", "the spool"),
        ("www/..", "", "the spool"),
        ("www", '[spool]\ndir = "link/not/made/yet"', "the spool"),
        (".", '[spool]\ndir = "/var/spool/spoolgate"', "this config file"),
        ("www", '[tls]\nlisten = ":443"\ncert = "a"\nkey = "www/key.pem"', "a TLS key"),
        ("www", '[[files]]\nprefix = "/media/"\ndir = "www/media"', "a [[files]] folder"),
    ],
)
def test_public_folder_that_holds_a_secret_is_an_error(tmp_path, folder, more, secret):
    (tmp_path / "www").mkdir()
    (tmp_path / "link").symlink_to("www")
    table = f'[[files]]\nprefix = "/static/"\ndir = "{folder}"\npublic = true'
    (tmp_path / "spoolgate.toml").write_text(f'upstream = "app:80"\n{table}\n{more}')
    result = run_cli("check", cwd=tmp_path)
    assert result.returncode != 0
    assert f"this public folder contains {secret}" in result.stderr


def test_explain_says_who_gets_the_file(gateway):
    report = run_cli("explain", "-c", gateway.config_path, "GET", "/static/a.css").stdout
    assert f"serves it from {gateway.directory}/static, to anyone" in report
