"""The release workflow, as far as it can be checked without GitHub."""

import subprocess

import pytest
import yaml

from harness.process import ROOT
from harness.tools import require

WORKFLOW = ROOT / ".github/workflows/release.yml"


def actionlint(text):
    command = [require("actionlint"), "-shellcheck", require("shellcheck"), "-"]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)


def test_actionlint_accepts_the_workflow():
    result = actionlint(WORKFLOW.read_text())
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("right", "wrong", "finding"),
    [
        ("matrix.runner", "matrix.runer", '"runer" is not defined'),
        ('--target "$TARGET"', "--target $TARGET", "SC2086"),
    ],
)
def test_actionlint_finds_a_mistake_in_an_expression_or_a_script(right, wrong, finding):
    result = actionlint(WORKFLOW.read_text().replace(right, wrong))
    assert result.returncode == 1
    assert finding in result.stdout


def test_each_platform_gets_a_wheel_that_is_built_on_its_own_processor():
    wheels = yaml.safe_load(WORKFLOW.read_text())["jobs"]["wheel"]["strategy"]["matrix"]["include"]
    systems = ["unknown-linux-gnu", "unknown-linux-musl", "apple-darwin"]
    targets = {f"{cpu}-{system}" for cpu in ("x86_64", "aarch64") for system in systems}
    assert {wheel["target"] for wheel in wheels} == targets
    for wheel in wheels:
        runner = wheel["runner"]
        is_arm = "intel" not in runner if "macos" in runner else runner.endswith("-arm")
        assert is_arm == wheel["target"].startswith("aarch64"), wheel
