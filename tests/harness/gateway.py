"""The real gateway binary."""

import atexit
import contextlib
import functools
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from .client import Client, Endpoint
from .metrics import Metrics
from .process import ROOT, Process, environment
from .user import as_gateway_user, share, without_privileges
from .wait import TIMEOUT, wait_until

REQUEST_FOLDER = re.compile(r"[0-9a-f]{32}")
# For `env`. A debug build then sweeps and does its other chores ten times as often.
HASTE = {"SPOOLGATE_TEST_HASTE": "10"}


def binary(built=None):
    """A copy, which the gateway's user can reach and which no rebuild changes in mid-run."""
    return _copy(built or os.environ.get("SPOOLGATE_BIN", ROOT / "target/debug/spoolgate"))


@functools.cache
def _copy(built):
    built = Path(built).resolve()
    assert built.exists(), f"{built} is missing: run `cargo build`, or set SPOOLGATE_BIN"
    folder = share(tempfile.mkdtemp(prefix="spoolgate-bin-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return shutil.copy(built, Path(folder, "spoolgate"))


def run_cli(*args, cwd=None, env=None, program=None):
    """Run a command that ends by itself. `doctor` tries the spool, so it is the gateway's user."""
    user = as_gateway_user() if args[:1] == ("doctor",) else []
    return subprocess.run(
        [*user, program or binary(), *map(str, args)],
        cwd=cwd,
        env=environment({"NO_COLOR": "1"} | (env or {})),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )


class Gateway(Process, Endpoint):
    def __init__(
        self,
        directory,
        address,
        admin,
        upstream,
        spool,
        config,
        program=None,
        same_user=False,
        **process,
    ):
        self.address = address
        self.admin = admin
        self.upstream = upstream
        self.spool = spool
        self.config_path = directory / "spoolgate.toml"
        self._log_checked = 0
        user = without_privileges() if same_user else as_gateway_user()
        command = [*user, program or binary(), "run", "-c", self.config_path]
        super().__init__(command, directory, **process)
        self.write_config(config)

    def write_config(self, config):
        """Write `config` with the addresses, the spool and (unless it has `[log]`) JSON logs."""
        addresses = {"listen": self.address, "admin": self.admin, "upstream": self.upstream}
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in addresses.items())
        text += config + "\n"
        if "[spool]" not in config:
            text += "[spool]\n"
        text = text.replace("[spool]", f"[spool]\ndir = {json.dumps(str(self.spool))}")
        if "[log]" not in config:
            text += '[log]\nformat = "json"\n'
        self.config_path.write_text(text)

    def start_successor(self):
        """Run with `--upgrade`, and return the old process once the new one has said its word."""
        old, started = self.process, self.log.count("gateway listening")
        self.launch("--upgrade")

        def has_settled():
            return self.process.poll() is not None or self.log.count("gateway listening") > started

        wait_until(has_settled, "the successor to start")
        return old

    def restart_as(self, program):
        """Stop, and start another build on the same addresses and files."""
        assert self.terminate() == 0
        self._command[self._command.index("run") - 1] = program
        self.start()

    @contextlib.contextmanager
    def limited(self, resource, value):
        """Lowers a soft limit of the running process, such as `nofile` (Linux only)."""

        def prlimit(*args):
            # Even root may lack the right to change the limits of another user.
            command = [*as_gateway_user(), "prlimit", f"--pid={self.pid}", *args]
            return subprocess.check_output(command, text=True).strip()

        usual = prlimit(f"--{resource}", "--noheadings", "--output=SOFT")
        prlimit(f"--{resource}={value}:")
        try:
            yield
        finally:
            prlimit(f"--{resource}={usual}:")

    def is_ready(self):
        try:
            return self.admin_get("/readyz").status == 200
        except (OSError, EOFError):
            return False

    def admin_get(self, path):
        with Client(self.admin) as client:
            return client.request("GET", path)

    def metrics(self):
        return Metrics(self.admin_get("/metrics").body.decode())

    def metric(self, name, **labels):
        return self.metrics().value(name, **labels)

    def wait_for_metric(self, name, value, **labels):
        """A request is counted after its response, so a client can be ahead of the count."""

        def reached():
            # Some series appear only with their first event.
            values = self.metrics().values(name, **labels)
            return values and sum(values) == value

        wait_until(reached, f"{name}{labels} to be {value}")

    def access_log(self, **fields):
        """The JSON access lines so far that have these fields."""
        whole_lines = self.log.split("\n")[:-1]
        entries = [json.loads(line) for line in whole_lines if line.startswith("{")]
        wanted = {"message": "request", **fields}.items()
        return [entry for entry in entries if wanted <= entry.items()]

    def wait_for_access(self, **fields):
        return wait_until(lambda: self.access_log(**fields), f"an access line with {fields}")[-1]

    def spooled(self):
        """The request folders in the spool."""
        entries = self.spool.iterdir() if self.spool.exists() else []
        return sorted(entry for entry in entries if REQUEST_FOLDER.fullmatch(entry.name))

    def spooled_files(self):
        return sorted(
            Path(folder, name)
            for request in self.spooled()
            for folder, _, names in os.walk(request)
            for name in names
            if name != ".spoolgate"
        )

    def wait_for_empty_spool(self):
        wait_until(lambda: not self.spooled(), "the spool to empty")

    def let_spool_empty(self):
        """A moment to clean up before it is killed, since later tests may share its spool."""
        with contextlib.suppress(AssertionError):
            wait_until(lambda: self.process.poll() is not None or not self.spooled(), "", timeout=1)

    def unread_log(self):
        """What was logged since the last call."""
        with self.log_path.open("rb") as log:
            log.seek(self._log_checked)
            unread = log.read()
        self._log_checked += len(unread)
        return unread.decode(errors="replace")
