"""The files in deploy/, as far as they can be checked without Docker, and the install check."""

import re
import shutil
import subprocess
import sys

import pytest
import yaml

from harness import run_cli
from harness.gateway import binary
from harness.process import ROOT, environment
from harness.tools import require

DEPLOY = ROOT / "deploy"


def run(*command):
    return subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=90)


def check_install(program):
    return run(sys.executable, ROOT / "scripts/check_install.py", "--binary", program)


def test_install_check_passes_a_working_binary():
    result = check_install(binary())
    assert result.returncode == 0, result.stderr


def test_install_check_fails_when_the_upload_is_replayed(tmp_path):
    wrapper = tmp_path / "spoolgate"
    wrapper.write_text(
        f'#!/bin/sh\nshift 2\nexec "{binary()}" run -- env SPOOLGATE_SECRET=another "$@"\n'
    )
    wrapper.chmod(0o755)
    result = check_install(wrapper)
    assert result.returncode == 1
    assert "did not reach the app by reference" in result.stderr


def test_gateway_config_of_the_compose_file_has_the_routes_of_the_demo():
    result = run_cli("check", "-c", DEPLOY / "spoolgate.toml")
    assert result.returncode == 0, result.stderr
    assert result.stdout == run_cli("check", "-c", ROOT / "config/demo.toml").stdout


def test_compose_file_mounts_only_what_exists():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    mounts = [mount for service in compose["services"].values() for mount in service["volumes"]]
    paths = {mount.split(":")[0] for mount in mounts} - set(compose["volumes"])
    assert paths
    assert [path for path in paths if not (DEPLOY / path).exists()] == []


def test_prometheus_accepts_its_config_with_the_alert_rules(tmp_path):
    shutil.copy(ROOT / "dashboards/alerts.yml", tmp_path)
    config = shutil.copy(DEPLOY / "prometheus.yml", tmp_path)
    result = run(require("promtool"), "check", "config", config)
    assert result.returncode == 0, result.stdout + result.stderr


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "spoolgate.service"
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/spoolgate/bin/spoolgate", str(binary())))
    result = run(require("systemd-analyze"), "verify", "--man=no", unit)
    # An unknown key is only a warning, which names the unit.
    assert (result.returncode, unit.name in result.stderr) == (0, False), result.stderr


@pytest.mark.parametrize("page", ["deploy.md", "replace-nginx.md"])
def test_configs_in_the_docs_pass_check(tmp_path, page):
    text = (ROOT / "docs/how-to" / page).read_text()
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example in examples:
        upstream = "" if "upstream =" in example else "upstream = 8000\n"
        (tmp_path / "spoolgate.toml").write_text(upstream + example)
        result = run_cli("check", cwd=tmp_path)
        assert result.returncode == 0, result.stderr
