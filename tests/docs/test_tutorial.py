"""The tutorial, from its first file to its last command, with the output that it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

from harness import net, wait_until
from harness.gateway import binary
from harness.process import ROOT, Process, environment
from harness.tools import require

PAGE = (ROOT / "docs/tutorial/first-upload.md").read_text()


class Terminal(Process):
    def __init__(self, command, directory, env, addresses):
        super().__init__(["sh", "-c", f"exec {command}"], directory, env)
        self._addresses = addresses

    def is_ready(self):
        return all(map(net.accepts, self._addresses))


def test_each_step_gives_what_the_page_shows(servers):
    require("curl")
    require("prometheus")
    addresses = {port: servers.address() for port in ("8080", "8000", "9464", "9090")}
    page = re.sub(r"\b(8080|8000|9464|9090)\b", lambda port: addresses[port[0]].split(":")[1], PAGE)
    install, *steps = re.findall(r"(?s)```(\w+)\n(.*?)```", page)

    # The built binary and this environment stand in for the install.
    assert "pip install ." in install[1]
    programs = [str(Path(binary()).parent), str(Path(sys.executable).parent), os.environ["PATH"]]
    env = {"PATH": os.pathsep.join(programs), "PYTHONPATH": str(ROOT / "python"), "NO_COLOR": "1"}
    directory = servers.directory()

    def output_of(command):
        options = {"cwd": directory, "env": environment(env), "stderr": subprocess.STDOUT}
        return subprocess.check_output(command, shell=True, text=True, **options).strip()

    def start(command, *ports):
        terminal = Terminal(command, directory, env, [addresses[port] for port in ports])
        servers.callback(terminal.terminate)
        terminal.start()
        return terminal

    for language, text in steps:
        if text.startswith("spoolgate run"):
            gateway = start(text, "8080", "8000", "9464")
        elif text.startswith("prometheus"):
            start(text, "9090")
        elif language == "console":
            for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:[^$].*\n)*)", text):
                if "/metrics" in command:
                    # A request is counted and logged just after its answer has gone out.
                    wait_until(lambda log=gateway.log_path: "type_not_allowed" in log.read_text())
                assert output_of(command) == shown.strip(), command
        else:
            (directory / re.match(r"# (\S+)", text)[1]).write_text(text)

    assert re.search('`(handoff=".*?")`', PAGE)[1] in gateway.log
    assert "copied" not in gateway.log

    query = f"curl -s 'http://{addresses['9090']}/api/v1/query?query=spoolgate_rejections_total>0'"
    wait_until(lambda: "type_not_allowed" in output_of(query), "Prometheus's scrape", timeout=60)
    dashboard = (ROOT / re.search(r"dashboards/\w+\.json", PAGE)[0]).read_text()
    assert re.search('(".*?") shows both codes', PAGE)[1] in dashboard
