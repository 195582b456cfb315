"""`spoolgate explain`, and the warning of `check` that it helps to understand."""

import re

import pytest

from harness import run_cli

CONFIG = """\
upstream = "127.0.0.1:8000"
[defaults]
body_timeout = "5s"
[[route]]
name = "partner"
path = "/users/{id:int}/video"
host = "partner.test"
[[route]]
name = "video"
path = "/users/{id:int}/video"
methods = ["POST"]
max_body = "10GiB"
"""


@pytest.fixture
def explain(tmp_path):
    (tmp_path / "spoolgate.toml").write_text(CONFIG)
    return lambda *request: run_cli("explain", *request, cwd=tmp_path)


def test_each_setting_is_shown_with_its_origin(explain):
    table = explain("POST", "/users/7/video").stdout.split("\n\n")[1]
    rows = {key: rest for key, *rest in (re.split(r"  +", row) for row in table.splitlines())}
    assert rows["max_body"] == ["10 GiB", "route, spoolgate.toml:12"]
    assert rows["body_timeout"] == ["5s", "[defaults], spoolgate.toml:3"]
    assert rows["upstream"] == ["127.0.0.1:8000", "top level, spoolgate.toml:1"]
    assert rows["mode"] == ["stream", "built-in"]


@pytest.mark.parametrize(
    ("method", "target", "route"),
    [
        ("POST", "/users/7/video", "video"),
        ("post", "/users/7/video?draft=1", "video"),
        ("POST", "//%75sers/7/video/", "video"),
        ("PUT", "/users/7/video", "default"),
        ("POST", "/users/me/video", "default"),
        ("POST", "https://Partner.test:8443/users/7/video", "partner"),
    ],
)
def test_route_is_found_as_for_a_request(explain, method, target, route):
    assert f'"{route}"' in explain(method, target).stdout.splitlines()[0]


def test_bare_path_says_that_host_routes_were_not_tried(explain):
    assert "whole URL" in explain("POST", "/users/7/video").stdout
    assert "whole URL" not in explain("POST", "http://other.test/users/7/video").stdout


@pytest.mark.parametrize("target", ["upload", "/a/../b", "/a b"])
def test_target_that_no_request_could_have_is_a_one_line_error(explain, target):
    result = explain("POST", target)
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert target in line


def test_shadowed_route_is_a_warning_and_never_explained(tmp_path):
    routes = '[[route]]\nname = "all"\npath = "/{rest:path}"\n[[route]]\npath = "/late"'
    (tmp_path / "spoolgate.toml").write_text(f"upstream = 8000\n{routes}")
    assert re.search(r"warning: .*/late", run_cli("check", cwd=tmp_path).stdout)
    assert '"all"' in run_cli("explain", "POST", "/late", cwd=tmp_path).stdout


def test_spool_route_shows_the_file_mode(tmp_path):
    spool = '[[route]]\npath = "/a"\nmode = "spool"\n[spool]\nfile_mode = 0o644\n'
    (tmp_path / "spoolgate.toml").write_text(f'upstream = "127.0.0.1:8000"\n{spool}')
    shown = run_cli("explain", "POST", "/a", cwd=tmp_path).stdout
    assert re.search(r"^file_mode +0644 +\[spool\], spoolgate.toml:6$", shown, re.MULTILINE)


def test_check_warns_once_of_a_type_that_is_never_detected(tmp_path):
    types = 'allow_types = ["image/pgn", "application/x-npy", "text/csv"]'
    (tmp_path / "spoolgate.toml").write_text(CONFIG.replace('body_timeout = "5s"', types))
    lines = run_cli("check", cwd=tmp_path).stdout.splitlines()
    [warning] = [line for line in lines if line.startswith("warning")]
    assert warning.startswith('warning: spoolgate.toml:3: no file is ever detected as "image/pgn"')
