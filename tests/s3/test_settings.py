"""What `check` and `explain` say of a store's settings. Neither makes a request."""

import pytest

from harness import azurite
from harness.gateway import run_cli
from harness.stores import CREDENTIALS, isolated

from .site import route

LOCAL = "http://127.0.0.1:9000"


@pytest.fixture
def run(tmp_path):
    def run(*command, s3="", env=None):
        config = f'upstream = "127.0.0.1:8000"\n{route("s3")}[spool.s3]\nbucket = "media"\n{s3}'
        (tmp_path / "spoolgate.toml").write_text(config)
        with isolated():
            result = run_cli(*command, cwd=tmp_path, env=CREDENTIALS | (env or {}))
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


@pytest.mark.parametrize(
    ("endpoint", "env", "warning"),
    [
        (f"{LOCAL}/media", {}, "`endpoint` ends in the bucket's name"),
        (f"{LOCAL}/s3/media/", {}, "`endpoint` ends in the bucket's name"),
        (None, {"AWS_ENDPOINT_URL": f"{LOCAL}/media"}, "AWS_ENDPOINT_URL ends in"),
        ("https://media.s3.example.com", {}, "`endpoint` starts with the bucket's name"),
        (LOCAL, {"AWS_SERVER_SIDE_ENCRYPTION": "sse-c"}, "the app cannot read an upload"),
        (LOCAL, {"AWS_ALLOW_INVALID_CERTIFICATES": "1"}, "SSL_CERT_FILE"),
    ],
)
def test_check_warns_of_objects_that_the_app_would_not_get(run, endpoint, env, warning):
    report = run("check", s3=f'endpoint = "{endpoint}"' if endpoint else "", env=env)
    assert report.count("warning: ") == 1
    assert warning in report


@pytest.mark.parametrize(
    ("endpoint", "env"),
    [
        (f"{LOCAL}/multimedia", {}),
        ("http://media", {}),
        ("https://media.example.com", {}),
        ("https://media.s3.example.com", {"AWS_VIRTUAL_HOSTED_STYLE_REQUEST": "true"}),
        (LOCAL, {"AWS_ENDPOINT_URL": f"{LOCAL}/media"}),
        (LOCAL, {"AWS_SERVER_SIDE_ENCRYPTION": "aws:kms"}),
    ],
)
def test_check_is_quiet_about_settings_that_work(run, endpoint, env):
    assert "warning" not in run("check", s3=f'endpoint = "{endpoint}"', env=env)


@pytest.mark.parametrize(("setting", "shown"), [("", "30s"), ('retry_for = "2min"', "2m")])
def test_explain_shows_the_retry_time(run, setting, shown):
    assert f"retry_for = {shown}." in run("explain", "POST", "/s3/read", s3=setting)


R2 = "https://0123abcd.eu.r2.cloudflarestorage.com"


@pytest.mark.parametrize(
    ("setting", "env", "is_equal"),
    [
        (f'endpoint = "{R2}"', {}, True),
        ("", {"AWS_ENDPOINT_URL": R2}, True),
        (f'endpoint = "{R2}"\nequal_parts = false', {}, False),
        (f'endpoint = "{LOCAL}"\nequal_parts = true', {}, True),
        (f'endpoint = "{LOCAL}"', {}, False),
    ],
)
def test_parts_are_equal_on_r2_or_on_demand(run, setting, env, is_equal):
    assert ("in equal parts" in run("explain", "POST", "/s3/a", s3=setting, env=env)) == is_equal


@pytest.fixture
def run_for_azure(tmp_path):
    def run(*command, endpoint=f"{LOCAL}/acme", env=azurite.CREDENTIALS):
        table = f'[spool.azure]\naccount = "acme"\ncontainer = "media"\nendpoint = "{endpoint}"'
        config = f'upstream = "127.0.0.1:8000"\n{route("azure", store="azure")}{table}'
        (tmp_path / "spoolgate.toml").write_text(config)
        with isolated():
            result = run_cli(*command, cwd=tmp_path, env=env)
        assert result.returncode == 0, result.stderr
        assert not any(value in result.stdout for value in env.values() if len(value) > 4)
        return result.stdout

    return run


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"endpoint": f"{LOCAL}/acme/media"}, "ends in the container's name"),
        ({"env": {"AZURE_STORAGE_SAS_TOKEN": "sig=hush"}}, "cannot sign"),
        ({"env": {"AZURE_STORAGE_CONNECTION_STRING": "AccountKey=hush"}}, "is not read"),
        ({"env": azurite.CREDENTIALS | {"AZURE_STORAGE_ENCRYPTION_KEY": "aHVzaA=="}}, "the key"),
        ({"env": azurite.CREDENTIALS | {"AZURE_ALLOW_INVALID_CERTIFICATES": "1"}}, "SSL_CERT"),
    ],
)
def test_check_warns_of_azure_settings_that_cannot_work(run_for_azure, settings, warning):
    report = run_for_azure("check", **settings)
    assert report.count("warning: ") == 1
    assert warning in report


def test_check_is_quiet_about_variables_beside_an_azure_key(run_for_azure):
    env = azurite.CREDENTIALS | {"AZURE_STORAGE_CONNECTION_STRING": "AccountKey=hush"}
    assert "warning" not in run_for_azure("check", env=env)


def test_explain_names_the_container(run_for_azure):
    assert 'the container "media" of "acme"' in run_for_azure("explain", "POST", "/azure/read")
