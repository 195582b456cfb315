import os
import signal
import subprocess
from pathlib import Path

from .wait import TIMEOUT, wait_until

ROOT = Path(__file__).resolve().parents[2]

# A first import compiles thousands of modules, while other tests compete for the processor.
START_TIMEOUT = 90


def environment(extra=None):
    """The caller's environment, less whatever would change how a server behaves."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SPOOLGATE_", "UVICORN_", "RUST_LOG", "OTEL_"))
    }
    return inherited | (extra or {})


class Process:
    """A child server. Its output goes to a file that lasts across restarts."""

    def __init__(self, command, directory, env=None, **popen):
        self.directory = directory
        self.log_path = directory / "output.log"
        self.log_path.touch()
        self.process = None
        self._command = command
        self._popen = {"env": environment(env), "cwd": directory, **popen}

    def is_ready(self):
        raise NotImplementedError

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def launch(self, *args):
        with self.log_path.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = subprocess.Popen([*self._command, *args], **streams | self._popen)

    def start(self):
        self.launch()
        wait_until(self._has_settled, "a server to start", START_TIMEOUT)
        assert self.process.poll() is None, f"{self._command} exited:\n{self.log}"
        return self

    def _has_settled(self):
        return self.process.poll() is not None or self.is_ready()

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self, timeout=TIMEOUT):
        return self.process.wait(timeout)

    def terminate(self):
        """Ask for a graceful stop, and return the exit status."""
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        if self.process:
            self.process.kill()
            self.wait()

    def restart(self):
        """kill -9, then start again on the same addresses and files."""
        self.kill()
        self.start()

    def reset_peak_memory(self):
        """So that an earlier peak cannot hide growth (Linux only)."""
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")

    def peak_memory(self):
        """The most resident bytes so far (Linux only)."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
