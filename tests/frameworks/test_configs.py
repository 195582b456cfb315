import re
from importlib.metadata import version
from pathlib import Path

import pytest

from harness import run_cli
from harness.process import ROOT

FRAMEWORKS = ["fastapi", "starlette", "litestar", "django", "flask", "quart"]
FRAMEWORKS += ["streamlit", "gradio", "reflex"]
PINNED = re.findall(r"(?m)^([\w-]+)\S*==", Path(__file__).with_name("requirements.txt").read_text())


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_shipped_config_has_no_warnings(framework):
    result = run_cli("check", "-c", ROOT / "config" / f"{framework}.toml")
    assert result.returncode == 0, result.stderr
    assert "warning" not in (result.stdout + result.stderr).lower()


def test_docs_name_the_versions_that_ran():
    docs = (ROOT / "docs/internals/testing.md").read_text().lower()
    assert PINNED
    assert [name for name in PINNED if f"{name} {version(name)}" not in docs] == []
