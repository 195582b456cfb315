"""Each section of docs/how-to/use-a-framework.md, with its files and its command as they stand."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from harness import net, wait_until
from harness.client import Endpoint
from harness.gateway import binary
from harness.process import ROOT, Process

from .site import LARGE, UPLOAD, post

INTRODUCTION, *REST = (ROOT / "docs/how-to/use-a-framework.md").read_text().split("\n## ")
SECTIONS = dict(section.split("\n", 1) for section in REST)


class Example(Process, Endpoint):
    def __init__(self, servers, text):
        directory = servers.directory()
        self.address, self._app = servers.address(), servers.address()
        if "project.wsgi" in text:
            django_admin = [sys.executable, "-m", "django"]
            subprocess.run([*django_admin, "startproject", "project", directory], check=True)
        for name, content in re.findall(r"(?s)```\w+\n# ([\w/]+\.\w+)\n(.*?)```", text):
            content = content.replace("127.0.0.1:8080", self.address)
            (directory / name).write_text(content.replace("127.0.0.1:8000", self._app))
        server, app = re.search(r"spoolgate run -- (\w+) (\S+)", text).groups()
        port = self._app.split(":")[1]
        bind = ["--port", port] if server == "uvicorn" else ["--bind", self._app]
        command = [binary(), "run", "--", Path(sys.executable).with_name(server), app, *bind]
        env = {"PYTHONPATH": str(ROOT / "python"), "NO_COLOR": "1"}
        env |= dict.fromkeys(["HOME", "TMPDIR", "XDG_RUNTIME_DIR"], str(directory))
        super().__init__(command, directory, env)
        servers.callback(self.terminate)

    def is_ready(self):
        return net.accepts(self.address) and net.accepts(self._app)


@pytest.mark.parametrize(
    "section", ["FastAPI and Starlette", "Django", "Flask", "Quart", "Litestar", "Any WSGI app"]
)
def test_example_takes_an_upload_by_reference(servers, section):
    example = Example(servers, INTRODUCTION + SECTIONS[section]).start()
    response = post(example, "/upload")
    assert response.status in (200, 201), example.log
    line = wait_until(lambda: re.search(r".*handoff=.*\n", example.log), "the access line")[0]
    assert 'handoff="reference"' in line
    if section == "Any WSGI app":
        assert response.body == b"%d bytes\n" % len(UPLOAD)
    else:
        assert "copied" not in line
        assert [kept.read_bytes() for kept in example.directory.glob("media/*")] == [LARGE]
