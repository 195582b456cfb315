"""`spoolgate check`, and `spoolgate run` given a bad config."""

import re

import pytest

from harness import run_cli
from harness.process import ROOT

VIDEO = '[[route]]\nname = "video"\npath = "/users/{id}/video"\nmax_body = "10GiB"\nmode = "spool"'


@pytest.fixture
def config_file(servers):
    """Writes a config whose first two lines are the addresses."""

    def write(rest, encoding="utf-8", newline="\n", listen=None):
        path = servers.directory() / "spoolgate.toml"
        addresses = f'listen = "{listen or servers.address()}"\nupstream = "{servers.address()}"\n'
        path.write_text(f"{addresses}{rest}\n", encoding=encoding, newline=newline)
        return path

    return write


def output(result):
    return result.stdout + result.stderr


def test_check_prints_the_route_table_of_a_good_config(config_file):
    result = run_cli("check", "-c", config_file(VIDEO))
    assert result.returncode == 0
    assert re.search(r"/users/\{id\}/video.*10 ?GiB", result.stdout)


def test_check_reads_spoolgate_toml_by_default_and_creates_nothing(config_file):
    path = config_file(VIDEO)
    assert "video" in run_cli("check", cwd=path.parent).stdout
    assert list(path.parent.iterdir()) == [path]


def test_demo_config_passes_without_warnings():
    result = run_cli("check", "-c", ROOT / "config/demo.toml")
    assert result.returncode == 0
    assert "warning" not in output(result).lower()


def test_config_in_the_readme_passes(tmp_path):
    example = re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "spoolgate.toml").write_text(example[1])
    assert run_cli("check", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("rest", "line", "hint"),
    [
        pytest.param('[defaults]\nmax_bdy = "1MiB"', 4, "max_body", id="misspelt key"),
        pytest.param("treads = 2", 3, "threads", id="misspelt top-level key"),
        pytest.param('[defaults]\nmode = "spol"', 4, "spool", id="misspelt mode"),
        pytest.param('[defaults]\nmax_body = "1,5 MB"', 4, r"comma|1\.5", id="decimal comma"),
        pytest.param('[defaults]\nmax_body = "10 parsecs"', 4, "MiB|MB", id="unknown unit"),
        pytest.param('[defaults]\nbody_timeout = "soon"', 4, r"\d+s", id="bad duration"),
        pytest.param('[[route]]\npath = "/a/{id:number}"', 4, r"\bint\b", id="bad converter"),
        pytest.param('[[route]]\npath = "upload"', 4, "start|begin|/upload", id="no slash"),
        pytest.param("[defaults]\nmax_body = 10MB", 4, "quot", id="not TOML"),
        pytest.param("```toml\n[defaults]\n```", 3, "Markdown fence", id="pasted with a fence"),
    ],
)
def test_bad_config_is_reported_with_file_line_and_hint(config_file, command, rest, line, hint):
    path = config_file(rest)
    result = run_cli(command, "-c", path.name, cwd=path.parent)
    assert result.returncode == 1
    assert f"spoolgate.toml:{line}" in output(result)
    assert re.search(hint, output(result))


def test_missing_config_file_is_named(tmp_path):
    result = run_cli("check", "-c", "absent.toml", cwd=tmp_path)
    assert result.returncode == 1
    assert "absent.toml" in output(result)


@pytest.mark.parametrize(
    ("rest", "mention"),
    [
        ("[defaults]\nmax_body = 0", "unlimited"),
        ('[[route]]\npath = "/a"\nmode = "stream"\nspool_threshold = "1MiB"', "spool_threshold"),
    ],
    ids=["zero limit", "key without effect"],
)
def test_doubtful_setting_is_a_warning_and_not_an_error(config_file, rest, mention):
    result = run_cli("check", "-c", config_file(rest))
    assert result.returncode == 0
    assert mention in output(result)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_config_saved_on_windows_loads(config_file, encoding):
    result = run_cli("check", "-c", config_file(VIDEO, encoding, newline="\r\n"))
    assert (result.returncode, "video" in result.stdout) == (0, True)


@pytest.mark.parametrize(
    ("size", "limit"),
    [("1234", 1234), ('"10MB"', 10**7), ('"10m"', 10 * 2**20), ('"1.5 gb"', 15 * 10**8)],
)
def test_size_means_what_it_says(servers, upstream, size, limit):
    gateway = servers.gateway(upstream, f"[defaults]\nmax_body = {size}")
    assert gateway.request("POST", "/", {"Content-Length": limit + 1}).json()["limit"] == limit


def test_run_fails_and_names_an_address_that_is_taken(config_file, upstream):
    result = run_cli("run", "-c", config_file("", listen=upstream.address))
    assert result.returncode == 1
    assert upstream.address in output(result)
