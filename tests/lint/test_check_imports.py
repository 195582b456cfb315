"""scripts/check_imports.py, on small repositories that each break or keep one rule."""

import subprocess
import sys

import pytest

from harness.process import ROOT

PACKAGE = "python/spoolgate"
SOUND = {
    "src/lib.rs": "mod base;\nmod config;\nmod gateway;\nmod inspect;\nmod telemetry;\n",
    "src/base.rs": "",
    "src/inspect.rs": "",
    "src/telemetry.rs": "",
    "src/gateway.rs": "use crate::{base::Id, config::Config};\n",
    "src/config.rs": "mod build;\nmod read;\npub(crate) use build::Built;\nstruct Config;\n",
    "src/config/build.rs": "use super::{Config, read::Key};\n",
    "src/config/read.rs": "use super::Config;\n",
    f"{PACKAGE}/__init__.py": "from ._middleware import Middleware\n",
    f"{PACKAGE}/_middleware.py": "from ._content.local import Local\n",
    f"{PACKAGE}/_content/__init__.py": "from .local import Local\n",
    f"{PACKAGE}/_content/local.py": "from .files import read\n",
    f"{PACKAGE}/_content/files.py": "import os\n",
}


@pytest.fixture
def check(tmp_path):
    """The exit status and output for a sound repository with text appended to some files."""

    def check(additions):
        for name in SOUND | additions:
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(SOUND.get(name, "") + additions.get(name, ""))
        command = [sys.executable, ROOT / "scripts/check_imports.py"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.stderr == ""
        return result.returncode, result.stdout.splitlines()

    return check


@pytest.mark.parametrize(
    "code",
    [
        "",
        "/// See [`crate::gateway::Gateway`].\n",
        'const TEXT: &str = "crate::gateway \\" crate::gateway";\n',
        'const TEXT: &str = r#"" crate::gateway "#;\n',
        "#[cfg(test)]\nmod tests;\n",
        "#[cfg(test)]\nmod tests {\n    fn f() {\n    }\n    use crate::gateway::A;\n}\n",
    ],
)
def test_comments_strings_and_test_modules_are_not_imports(check, code):
    assert check({"src/base.rs": code}) == (0, ["All imports point one way."])


@pytest.mark.parametrize(
    ("code", "line"),
    [
        ("use crate::gateway::Gateway;", 1),
        ("pub(crate) use super::gateway as upper;", 1),
        ("use crate::{\n    base::{self, Id},\n    gateway::{a, b},\n};", 1),
        ("fn f<'a>(_: &'a str) {\n    g('\"', crate::gateway::run(), '\"');\n}", 2),
        ("#[cfg(test)]\nmod tests {\n    use super::*;\n}\nuse crate::gateway::*;", 5),
    ],
)
def test_upward_import_in_rust_is_found_however_it_is_spelled(check, code, line):
    problem = f"src/base.rs:{line}: `base` imports `gateway`, which is not in a lower row"
    assert check({"src/base.rs": code}) == (1, [problem])


@pytest.mark.parametrize(
    "code",
    [
        "from .._middleware import Middleware",
        "from .. import _middleware",
        "import spoolgate._middleware",
        "def late(): from spoolgate._middleware import Middleware",
    ],
)
def test_upward_import_in_python_is_found_however_it_is_spelled(check, code):
    file = f"{PACKAGE}/_content/files.py"
    problem = f"{file}:2: `_content` imports `_middleware`, which is not in a lower row"
    assert check({file: code}) == (1, [problem])


def test_import_from_the_same_row_is_refused(check):
    problem = "src/inspect.rs:1: `inspect` imports `telemetry`, which is not in a lower row"
    assert check({"src/inspect.rs": "use crate::telemetry::Log;"}) == (1, [problem])


def test_import_from_the_root_of_the_package_is_refused(check):
    file = f"{PACKAGE}/_content/files.py"
    problem = f"{file}:2: `_content` imports from the root, which is above every row"
    assert check({file: "from spoolgate import Middleware"}) == (1, [problem])


def test_new_module_needs_a_row(check):
    problem = "`extra` has no row; give it one in scripts/check_imports.py"
    assert check({"src/lib.rs": "mod extra;", "src/extra/mod.rs": ""}) == (1, [problem])


@pytest.mark.parametrize(
    "code", ["use super::build::Built;", "use crate::config::Built;", "use super::*;"]
)
def test_circle_in_a_rust_folder_is_found_even_through_a_re_export(check, code):
    status, (heading, *steps) = check({"src/config/read.rs": code})
    assert (status, heading) == (1, "`config` has a circle:")
    assert sorted(steps) == [
        "  src/config/build.rs:1: `build` imports `read`",
        "  src/config/read.rs:2: `read` imports `build`",
    ]


def test_circle_through_a_subfolder_is_found(check):
    status, lines = check(
        {"src/config/read.rs": "mod key;", "src/config/read/key.rs": "use super::super::build;"}
    )
    assert status == 1
    assert "  src/config/read/key.rs:1: `read` imports `build`" in lines


@pytest.mark.parametrize("code", ["from .local import Local", "from . import Local"])
def test_circle_in_a_python_folder_is_found_even_through_a_re_export(check, code):
    status, lines = check({f"{PACKAGE}/_content/files.py": code})
    assert (status, lines[0]) == (1, "`_content` has a circle:")
    assert f"  {PACKAGE}/_content/files.py:2: `files` imports `local`" in lines
