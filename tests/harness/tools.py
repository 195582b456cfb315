"""Programs that `make test` installs where it can."""

import os
import shutil

import pytest

from .process import ROOT

JS = ROOT / "tests/js"


def unavailable(reason):
    """Skip a test that this machine cannot run. Where CI is set, fail it instead."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)  # noqa: TID251


def require(program):
    """The program's path. Without it the test is `unavailable`."""
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin", str(JS / "node_modules/.bin")])
    if path := shutil.which(program, path=search):
        return path
    unavailable(f"{program} is not installed")
