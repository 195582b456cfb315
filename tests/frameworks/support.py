"""Starts an app under its real server, and the gateway on a file from config/."""

import contextlib
import json
import os
import re
import signal
import sys
from pathlib import Path

from harness import net
from harness.client import Endpoint
from harness.process import ROOT, Process

APPS = Path(__file__).parent / "apps"

# Arguments to `python -m`, less the app.
SERVERS = {
    "uvicorn": "uvicorn --host {host} --port {port}",
    "gunicorn": "gunicorn --bind {host}:{port} --worker-class uvicorn_worker.UvicornWorker",
    "gunicorn-wsgi": "gunicorn --bind {host}:{port}",
    "granian": "granian --interface asgi --host {host} --port {port}",
    "hypercorn": "hypercorn --bind {host}:{port}",
}

# No telemetry, version checks or downloads.
OFFLINE = {
    "GRADIO_ANALYTICS_ENABLED": "False",
    "GRADIO_SSR_MODE": "False",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_OFFLINE": "1",
    "REFLEX_CHECK_LATEST_VERSION": "false",
    "REFLEX_TELEMETRY_ENABLED": "false",
    "STREAMLIT_BROWSER_GATHER_USAGE_STATS": "false",
    "STREAMLIT_SERVER_HEADLESS": "true",
}


class RealApp(Process, Endpoint):
    """A server and its workers. It shares two files with the test: see apps/shared.py."""

    def __init__(self, command, directory, address, settings):
        self.address = address
        self.spool = directory / "spool"
        host, port = address.split(":")
        arguments = [word.format(host=host, port=port, apps=APPS) for word in command.split()]
        env = {
            **OFFLINE,
            "PYTHONPATH": os.pathsep.join(map(str, [ROOT / "python", APPS])),
            "SPOOLGATE_SPOOL_DIR": str(self.spool),
            # Whatever a framework caches goes away with the test.
            "HOME": str(directory),
            "TMPDIR": str(directory),
            "XDG_DATA_HOME": str(directory),
            "XDG_RUNTIME_DIR": str(directory),
            **settings,
        }
        for name in ("feed", "journal"):
            (directory / name).touch()
        super().__init__([sys.executable, "-m", *arguments], directory, env, start_new_session=True)

    def is_ready(self):
        # Some servers listen before their worker has loaded the app.
        with contextlib.suppress(OSError, EOFError):
            return net.accepts(self.address) and bool(self.request("GET", "/ping"))
        return False

    def kill(self):
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.wait()

    def feed(self, line):
        """Give the app the next thing to send on its live channel."""
        with (self.directory / "feed").open("a") as feed:
            feed.write(f"{line}\n")

    def journal(self, name):
        """What became of the upload called `name`: started, then completed or aborted."""
        lines = (self.directory / "journal").read_text().split("\n")[:-1]
        return [step for upload, step in map(json.loads, lines) if upload == name]


def start_app(servers, command, directory=None, **env):
    app = RealApp(command, directory or servers.directory(), servers.address(), env)
    servers.callback(app.kill)
    return app.start()


def shipped_config(name):
    """config/NAME.toml, less the addresses and the spool's folder, which the harness supplies."""
    text = (ROOT / "config" / f"{name}.toml").read_text()
    text = re.sub(r"(?m)^(listen|upstream|admin|dir) = .*\n", "", text)
    return text + "[log]\n"  # or else the harness would choose the log's format


def blank_file(path, size):
    """A file of zeros that takes no room on disk."""
    with path.open("wb") as file:
        file.truncate(size)
    return path


def lines_of(pieces):
    """The lines of a streamed body that are not blank, each as soon as it is whole."""
    rest = b""
    for piece in pieces:
        *lines, rest = (rest + piece).split(b"\n")
        yield from (line.decode().strip() for line in lines if line.strip())
