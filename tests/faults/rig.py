"""The gateway before the ledger app, and what can be seen of them from outside (Linux only)."""

import json
import os
from pathlib import Path

from harness import MIB
from harness.certificates import Https
from harness.disks import mount_tmpfs
from harness.samples import MODES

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


class Rig:
    def __init__(
        self, servers, *, small_disk=False, lie="", wait_for_app="off", server=(), env=None
    ):
        self.disk = mount_tmpfs(servers, "128m") if small_disk else servers.directory()
        self._ledger = servers.directory() / "ledger"
        self.app = servers.app(
            "apps.ledger",
            middleware=True,
            spool=self.disk / "spool",
            args=["--no-access-log", *server],
            env={"LEDGER": str(self._ledger), "LEDGER_LIE": lie},
        )
        self.https = Https(servers, self.app, CONFIG.replace("@WAIT", wait_for_app), env=env)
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
