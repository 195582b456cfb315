"""A config under /etc that names no spool, in the image and under the unit.

Docker and systemd cannot run here, so their commands run by themselves, on folders of the test.
"""

import os
import re
import shlex
import subprocess

import pytest

from harness import FORM_HEADERS, MIB, file, form
from harness.command import Run
from harness.gateway import binary
from harness.process import ROOT
from harness.user import as_gateway_user, share

DEPLOY = ROOT / "deploy"
UPLOAD = form(file("file", "a", bytes(MIB)))
ROUTE = """
[[route]]
path = "/upload"
max_body = "2MiB"
mode = "spool"
"""


@pytest.fixture
def root(servers, upstream):
    root = servers.directory()
    (root / "etc/spoolgate").mkdir(parents=True)
    config = f'upstream = "{upstream.address}"\n{ROUTE}'
    (root / "etc/spoolgate/spoolgate.toml").write_text(config)
    return root


def moved(root, name):
    """A file of deploy/, with the machine's folders moved under `root`."""
    folders = r"(?<![\w/])(/etc/spoolgate|/var/lib/spoolgate|/data)\b"
    return re.sub(folders, rf"{root}\1", (DEPLOY / name).read_text())


def assert_spools_to(folder, root, servers, **run):
    gateway = Run(servers, "-c", root / "etc/spoolgate/spoolgate.toml", **run)
    assert gateway.request("POST", "/upload", FORM_HEADERS, UPLOAD).status == 200
    assert any(folder.iterdir()), "the gateway keeps its secret in the spool"
    assert folder.stat().st_mode & 0o7777 == 0o2770
    assert (root / "etc/spoolgate/spool").resolve() == folder.resolve()


def prepare_unit(root):
    (root / "var/lib/spoolgate").mkdir(parents=True, exist_ok=True)
    share(root / "var/lib/spoolgate")
    commands = re.findall(r"(?m)^ExecStartPre=([-+]*)(.*)", moved(root, "spoolgate.service"))
    assert commands
    for prefix, command in commands:
        user = [] if "+" in prefix else as_gateway_user()
        subprocess.run([*user, *shlex.split(command)], check=True)


def test_image_puts_the_default_spool_on_an_empty_volume(root, servers):
    (root / "data").mkdir()
    share(root / "data")
    [link] = re.findall(r"&& (ln .*)", moved(root, "Dockerfile"))
    subprocess.run(shlex.split(link), check=True)
    (root / "entrypoint").write_text(moved(root, "entrypoint.sh"))
    (root / "spoolgate").symlink_to(binary())

    # The entry point finds the binary by itself, so the one that `Run` names is dropped.
    wrapper = ["sh", "-c", f'exec sh {root}/entrypoint "$@"']
    env = {"PATH": f"{root}{os.pathsep}{os.environ['PATH']}"}
    assert_spools_to(root / "data/spool", root, servers, wrapper=wrapper, env=env)


def test_unit_puts_the_default_spool_in_its_state_folder_at_each_start(root, servers):
    prepare_unit(root)
    prepare_unit(root)
    assert list((root / "var/lib/spoolgate/spool").iterdir()) == []
    assert_spools_to(root / "var/lib/spoolgate/spool", root, servers)


def test_unit_leaves_a_link_of_the_operator_alone(root):
    link = root / "etc/spoolgate/spool"
    link.symlink_to(root / "not-yet-mounted")
    prepare_unit(root)
    assert link.readlink() == root / "not-yet-mounted"
