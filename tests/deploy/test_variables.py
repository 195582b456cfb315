"""`${NAME}` in a config, and what the commands print of such values."""

import re

import pytest

from harness import run_cli
from harness.command import reload

HUSH = "12hushHush"


@pytest.fixture
def spoolgate(tmp_path):
    """Runs a command on `config`, which starts on line 2, with these variables."""

    def run(config, *command, upstream="8000", **env):
        (tmp_path / "spoolgate.toml").write_text(f'upstream = "{upstream}"\n{config}\n')
        return run_cli(*command or ["check"], cwd=tmp_path, env=env)

    return run


def settings(result):
    assert result.returncode == 0, result.stderr
    rows = (re.split(r"  +", row) for row in result.stdout.split("\n\n")[1].splitlines())
    return {key: rest for key, *rest in rows}


@pytest.mark.parametrize(
    ("key", "written", "value", "shown"),
    [
        ("max_body", '"${V}"', "10MiB\r\n", "10 MiB"),
        ("max_body", "'${V}KB'", "5", "5 KB"),
        ("max_body", '"${V:-2MB}"', "", "2 MB"),
        ("body_timeout", '"${V}"', "90", "1m 30s"),
        ("max_files", '"${V}"', "3", "3"),
        ("mode", '"${V}"', "Buffer", "buffer"),
        ("enforce", '"${V}"', "False", "false"),
        ("enforce", '"${V}"', "0", "false"),
        ("require_length", '"${V}"', "yes", "true"),
        ("rate", '"${V}"', "false", "off"),
        ("authorize", '"${V}"', "off", "off"),
        ("allow_types", '"${V}"', "image/*, application/pdf,", "image/*, application/pdf"),
        ("allow_types", '"${V}"', "off", "any"),
        ("allow_types", '"${V}"', "", "none"),
        ("allow_extensions", '["${V}", "c"]', '["a", "b"]', ".a, .b, .c"),
        ("upstream", '"${V}"', "[::1]:81,app:82", "[::1]:81, app:82"),
    ],
)
def test_each_kind_of_value_can_come_from_a_variable(spoolgate, key, written, value, shown):
    result = spoolgate(f"[defaults]\n{key} = {written}", "explain", "POST", "/", V=value)
    value, origin = settings(result)[key]
    assert value == shown
    assert re.fullmatch(r"\[defaults\], spoolgate.toml:3, (default of )?\$\{V\}", origin)


def test_each_missing_variable_is_one_error_with_its_line(spoolgate):
    config = '# ${IN_A_COMMENT}\n[spool]\ndir = "${NO_DIR}"\n[defaults]\nmode = "${NO_MODE}"'
    result = spoolgate(config, upstream="${NO_HOST}:80")
    assert result.returncode == 1
    errors = re.findall(r"error: spoolgate.toml:(\d): .* (\w+) is not set", result.stderr)
    assert errors == [("1", "NO_HOST"), ("4", "NO_DIR"), ("6", "NO_MODE")]
    assert "3 errors" in result.stderr


def test_path_other_dollars_and_the_escape_are_left_as_text(spoolgate):
    route = '[[route]]\npath = "/price/${V}"\nname = "$V $$ $${V}"'
    result = spoolgate(route, "explain", "GET", "/price/$5", V="no")
    assert 'matches route "$V $$ ${V}" (/price/${V})' in result.stdout


def test_value_cannot_add_a_key_or_name_another_variable(spoolgate):
    value = 'a", mode = "spool ${OTHER}'
    result = spoolgate('route = [{path = "/a", name = "${V}"}]', V=value)
    assert re.search(rf"^{re.escape(value)} .* stream ", result.stdout, re.MULTILINE)


def test_variable_without_quotes_gets_a_hint(spoolgate):
    assert "needs quotes" in spoolgate("threads = ${V}", V="2").stderr


@pytest.mark.parametrize(
    ("config", "value"),
    [
        ('[defaults]\nmax_body = "${V}"', HUSH),
        ('[defaults]\nbody_timeout = "${V}"', HUSH),
        ('[defaults]\nmode = "${V}"', HUSH),
        ('[defaults]\nenforce = "${V}"', HUSH),
        ('[defaults]\nupstream = "${V}"', f"/{HUSH}"),
        ('[defaults]\nupstream = "${V}"', f"app:80,redis://me:{HUSH},x@cache"),
        ('[spool]\nfile_mode = "${V}"', HUSH),
        ('[spool.s3]\nbucket = "${V}"', f"a/{HUSH}"),
        ('[[files]]\nprefix = "${V}"\ndir = "a"', f"/a?{HUSH}"),
    ],
)
def test_error_names_the_variable_and_not_its_value(spoolgate, config, value):
    result = spoolgate(config, V=value)
    assert result.returncode == 1
    assert 'spoolgate.toml:3: the value of "${V}"' in result.stderr
    assert "hush" not in result.stderr.lower()


def test_bad_default_is_quoted_and_an_empty_value_is_called_so(spoolgate):
    assert '"1,5MB"' in spoolgate('[defaults]\nmax_body = "${V:-1,5MB}"').stderr
    assert "is empty" in spoolgate('[defaults]\nmax_body = "${V}"', V="").stderr


@pytest.mark.parametrize(
    "config",
    [
        f'[defaults]\nupstream = "http://me:{HUSH}@app:80"',
        f"[spool.s3]\nendpoint = http://me:{HUSH}@store",
        f'[defaults]\nauthorize = "/auth?token={HUSH}"\nmode = "spol"',
    ],
)
def test_error_masks_credentials_that_the_file_holds(spoolgate, config):
    result = spoolgate(config)
    assert "***" in result.stderr
    assert "hush" not in result.stderr.lower()


@pytest.mark.parametrize("command", [["check"], ["explain", "POST", "/a"]])
def test_valid_config_is_shown_without_its_secrets(spoolgate, command):
    config = f"""
        health_check = "/up?api_key={HUSH}&deep=1"
        [tls]
        listen = 8443
        cert = "cert.pem"
        key = "${{TLS_KEY}}"
        [[route]]
        path = "/a"
        name = "${{A_TOKEN}}"
        upstream = "${{A_TOKEN}}.test:80"
        [defaults]
        authorize = "/auth/${{HOOK}}"
    """
    env = {"HOOK": f"{HUSH}1", "A_TOKEN": f"{HUSH}2", "TLS_KEY": f"{HUSH}3"}
    result = spoolgate(config, *command, **env)
    assert "${A_TOKEN}" in result.stdout
    assert "hush" not in (result.stdout + result.stderr).lower()
    shown = settings(spoolgate(config, "explain", "GET", "/", **env))
    assert shown["authorize"][0] == "/auth/${HOOK}"
    assert shown["health_check"][0] == "/up?api_key=***&deep=1"


def test_gateway_uses_the_values_and_a_reload_expands_them_again(servers, upstream):
    def limit():
        return gateway.request("POST", "/", {"Content-Length": 10**6}).json()["limit"]

    config = '[defaults]\nmax_body = "${SIZE}"\nauthorize = "/auth?token=${TOKEN}"'
    gateway = servers.gateway(upstream, config, env={"SIZE": "7", "TOKEN": HUSH})
    assert gateway.request("POST", "/", body=b"x" * 7).status == 200
    assert upstream.requests[0].target == f"/auth?token={HUSH}"

    gateway.write_config('[defaults]\nmax_body = "${SIZE}KB"')
    assert reload(gateway)
    assert limit() == 7000

    gateway.write_config('[defaults]\nmax_body = "${NO_SIZE}"')
    assert not reload(gateway)
    assert "NO_SIZE is not set" in gateway.log
    assert limit() == 7000
