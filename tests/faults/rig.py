"""The gateway before the ledger app, and what can be seen of them from outside (Linux only)."""

import ctypes
import json
import os
import subprocess
from pathlib import Path

from harness import MIB
from harness.certificates import Https
from harness.samples import MODES
from harness.tools import require, unavailable

from .plan import STRICT_MAX_BODY

LANES = {
    "open": "",
    "impatient": 'body_timeout = "300ms"',
    "strict": f'max_body = {STRICT_MAX_BODY}\nmax_files = 1\nchecksum = "sha256"',
}
CONFIG = """
head_timeout = "5s"
[defaults]
max_body = "4MiB"
wait_for_app = "@WAIT"
[spool]
min_free = 0
[[route]]
path = "/tus/spool/form"
resumable = true
resume_for = "5s"
""" + "".join(
    f'[[route]]\npath = "/{lane}/{mode}/{{endpoint}}"\nmode = "{mode}"\n{settings}\n'
    for lane, settings in LANES.items()
    for mode in MODES
)
GAUGES = ["uploads_in_flight", "spool_bytes", "resumable_uploads", "resumable_bytes"]
# Room for the allocator, which keeps some of what is freed.
MEMORY_SLACK = 24 * MIB
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1


class Rig:
    def __init__(self, servers, *, small_disk=False, lie="", wait_for_app="off", server=()):
        self.disk = mount_tmpfs(servers) if small_disk else servers.directory()
        self._ledger = servers.directory() / "ledger"
        self.app = servers.app(
            "apps.ledger",
            middleware=True,
            spool=self.disk / "spool",
            args=["--no-access-log", *server],
            env={"LEDGER": str(self._ledger), "LEDGER_LIE": lie},
        )
        self.https = Https(Unprivileged(servers), self.app, CONFIG.replace("@WAIT", wait_for_app))
        self.gateway = self.https.gateway
        # The fewest, since a health check holds one now and then.
        self.idle_descriptors = min(self.descriptors() for _ in range(100))
        self.usual_memory = self.memory()

    def ledger(self):
        return [json.loads(line) for line in self._ledger.read_text().split("\n")[:-1]]

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.gateway.pid}/fd"))

    def memory(self):
        status = Path(f"/proc/{self.gateway.pid}/status").read_text()
        return int(status.split("RssAnon:")[1].split()[0]) * 1024

    def cpu_seconds(self):
        stat = Path(f"/proc/{self.gateway.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")

    def stored(self):
        """All that is in the spool, apart from its fixtures."""
        spool = self.gateway.spool
        entries = [*spool.iterdir(), *spool.glob("uploads/*")]
        return [entry for entry in entries if entry.name not in ("secret", "uploads")]

    def leftovers(self):
        """What the gateway still holds. Empty once it is back at rest."""
        excess = {
            "descriptors": self.descriptors() - self.idle_descriptors,
            "memory": self.memory() - self.usual_memory - MEMORY_SLACK,
        }
        metrics = self.gateway.metrics()
        assert all(f"spoolgate_{gauge}" in metrics for gauge in GAUGES[:2])
        held = {name: amount for name, amount in excess.items() if amount > 0}
        held |= {gauge: metrics.value(f"spoolgate_{gauge}") for gauge in GAUGES}
        held["spool"] = [str(entry.relative_to(self.gateway.spool)) for entry in self.stored()]
        return {name: amount for name, amount in held.items() if amount}


class Unprivileged:
    """`servers`, but its gateways obey file modes even when the tests run as root."""

    def __init__(self, servers):
        self._servers = servers

    def __getattr__(self, name):
        return getattr(self._servers, name)

    def gateway(self, *args, **options):
        prctl = ctypes.CDLL(None).prctl
        # For any other user this fails, and is not needed.
        return self._servers.gateway(
            *args, preexec_fn=lambda: prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0), **options
        )


def mount_tmpfs(servers):
    """A 128 MiB file system, mounted in a namespace of its own and reached through /proc."""
    folder = servers.directory()
    script = 'mount -t tmpfs -o size=128m tmpfs "$0" && echo mounted && exec cat'
    command = [require("unshare"), "-rm", "sh", "-c", script, folder]
    holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    if not servers.enter_context(holder).stdout.readline():
        unavailable("cannot mount a tmpfs here")
    return Path(f"/proc/{holder.pid}/root{folder}")
