"""Runs `spoolgate doctor`, and reads its findings."""

import json
import re

from harness import run_cli

SECRET = "a secret that both sides have"
SHARED = {"SPOOLGATE_SECRET": SECRET}
ROUTE = '[[route]]\npath = "/{lane}/file"\nmode = "spool"\n'


class Findings:
    def __init__(self, result):
        assert result.stderr == ""
        self.text = result.stdout
        lines = self.text.split("\n\n")[0].splitlines()
        self._rows = [re.split(r" +", line, maxsplit=2) for line in lines]
        failures = [text for level, _, text in self._rows if level == "FAIL"]
        assert all(". Cure: " in text for text in failures), self.text
        assert result.returncode == int(bool(failures)), self.text
        self.problems = [(level, topic) for level, topic, _ in self._rows if level != "ok"]

    def about(self, topic):
        return "\n".join(text for _, other, text in self._rows if other == topic)


def write_config(servers, upstream, config=ROUTE, *, spool=None, limits="min_free = 0"):
    path = servers.directory() / "spoolgate.toml"
    spool = spool or getattr(upstream, "spool", "spool")
    address = json.dumps(getattr(upstream, "address", upstream))
    path.write_text(f'upstream = {address}\n{config}\n[spool]\ndir = "{spool}"\n{limits}')
    return path


def examine(servers, upstream, config=ROUTE, *, env=None, **options):
    path = write_config(servers, upstream, config, **options)
    return Findings(run_cli("doctor", "-c", path, env=env))
