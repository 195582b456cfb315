"""The JSON Schema of the config agrees with `spoolgate check`."""

import json
import sys

import pytest
from jsonschema import Draft7Validator

from harness import run_cli
from harness.process import ROOT

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

COMMITTED = ROOT / "config/spoolgate.schema.json"
SHIPPED = sorted([*ROOT.glob("config/*.toml"), *ROOT.glob("deploy/*.toml")])


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(run_cli("schema").stdout)
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_committed_schema_is_current():
    advice = "run `spoolgate schema > config/spoolgate.schema.json`"
    assert COMMITTED.read_text() == run_cli("schema").stdout, advice


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: str(path.relative_to(ROOT)))
def test_shipped_config_is_valid(validator, path):
    validator.validate(tomllib.loads(path.read_text()))


def test_starting_config_is_valid(validator):
    validator.validate(tomllib.loads(run_cli("init").stdout))


@pytest.mark.parametrize(
    ("text", "is_valid"),
    [
        ('listen = [8080, "unix:gate.sock"]', True),
        ("shutdown_timeout = 1.5", True),
        ('[defaults]\nmax_body = 1024\nmax_files = "unlimited"\nrate = false', True),
        ('[[route]]\npath = "/a"\nmethods = "POST"\nallow_types = ["image/*"]', True),
        ('threads = "${UNSET:-2}"\n[log]\nformat = "${UNSET:-json}"', True),
        ('[defaults]\nenforce = "${UNSET:-false}"\nchecksum = "${UNSET:-off}"', True),
        ('[defaults]\nmax_body = "${UNSET:-1}MiB"\nallow_types = "${UNSET:-image/*}"', True),
        ('[defaults]\nmode = "$MODE"', False),
        ('threads = "many"', False),
        ('log = "${UNSET:-json}"', False),
        ("treads = 2", False),
        ("threads = 0", False),
        ('[defaults]\nmode = "spol"', False),
        ("[defaults]\nmax_body = true", False),
        ('[defaults]\npath = "/a"', False),
        ('[[route]]\nmax_body = "1MiB"', False),
        ('[[route]]\npath = "/a"\nenforce = "no"', False),
        ("[tls]\nlisten = 8443", False),
    ],
)
def test_schema_and_check_give_the_same_verdict(validator, tmp_path, text, is_valid):
    text = f"upstream = 8000\n{text}"
    (tmp_path / "spoolgate.toml").write_text(text)
    assert validator.is_valid(tomllib.loads(text)) == is_valid
    assert (run_cli("check", cwd=tmp_path).returncode == 0) == is_valid
