"""A link that one version's package signs, with its gateway's secret, opens on the other."""

import subprocess
import sys

from downloads.site import files_table
from harness.process import environment
from harness.wait import TIMEOUT

from .versions import both_ways

SIGN = """
import sys, spoolgate
print(spoolgate.__file__)
print(spoolgate.signed_url("/media/\\xe9 b.txt", 600, filename="Q3 + 1.txt", spool_dir=sys.argv[1]))
"""


@both_ways("signer, server")
def test_signed_link_outlives_its_gateway(servers, signer, server):
    folder = servers.directory()
    (folder / "é b.txt").write_bytes(b"content")
    gateway = servers.gateway(servers.upstream(), files_table(folder), program=signer.program)
    command = [sys.executable, "-c", SIGN, gateway.spool]
    env = environment({"PYTHONPATH": signer.python_path()})
    output = subprocess.check_output(command, env=env, text=True, timeout=TIMEOUT)
    package, link = output.splitlines()
    assert package == str(signer.tree / "python/spoolgate/__init__.py")

    gateway.restart_as(server.program)

    response = gateway.request("GET", link)
    assert (response.status, response.body) == (200, b"content")
    assert 'filename="Q3 + 1.txt"' in response.headers["content-disposition"]
    assert gateway.request("GET", link.replace("Q3", "Q4")).refusal == (403, "invalid_link")
