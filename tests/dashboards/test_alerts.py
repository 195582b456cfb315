"""dashboards/alerts.yml under promtool."""

import subprocess
from pathlib import Path

import yaml

from harness.process import ROOT
from harness.tools import require

RULES = ROOT / "dashboards/alerts.yml"
CASES = Path(__file__).with_name("alerts.test.yml")
NAMES = {rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}


def test_rules_behave_as_their_cases_say():
    command = [require("promtool"), "test", "rules", CASES]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_alert_has_a_case_that_fires_and_one_that_is_quiet():
    cases = yaml.safe_load(CASES.read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check.get("exp_alerts")} == NAMES
    assert {check["alertname"] for check in checks if not check.get("exp_alerts")} == NAMES


def test_each_alert_is_documented():
    page = (ROOT / "docs/how-to/monitor.md").read_text()
    assert {name for name in NAMES if f"`{name}`" not in page} == set()
