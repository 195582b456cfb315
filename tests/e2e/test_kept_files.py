"""A kept file is the same for every size and owner."""

import hashlib
import io
import os
import sys

import openpyxl
import pytest

from harness import FORM_HEADERS, KIB, Servers, file, form
from harness.samples import payload
from harness.tools import unavailable
from harness.user import GROUP

APP_USER = 60001
SMALL, LARGE = payload(KIB), payload(200 * KIB)


@pytest.fixture(scope="module")
def two_users():
    if os.geteuid() != 0 or sys.platform != "linux":
        unavailable("only root on Linux can be two users")


def config(file_mode=None, threshold="64KiB"):
    spool = f'[spool]\nfile_mode = "{file_mode}"' if file_mode else ""
    return f'[defaults]\nmode = "spool"\nspool_threshold = "{threshold}"\n{spool}'


def upload(gateway, target, content, filename="a.bin", name="file"):
    response = gateway.request("POST", target, FORM_HEADERS, form(file(name, filename, content)))
    assert response.status == 200, response.body
    return response.json()


@pytest.fixture(scope="module", params=[None, "0644"])
def site(request, two_users):
    """A gateway before an app that shares only its group."""
    with Servers() as servers:
        shared = servers.directory()
        shared.chmod(0o2770)
        app = servers.app("apps.keeping", middleware=True, spool=shared / "spool")
        gateway = servers.gateway(app, config(request.param))
        upload(gateway, f"/become?user={APP_USER}&group={GROUP}", LARGE, name="warm_up")
        yield gateway, shared, int(request.param or "0660", 8)


@pytest.mark.parametrize("by_path", [False, True])
@pytest.mark.parametrize("mode", [None, 0o644, 0o600], ids=["default", "644", "600"])
@pytest.mark.parametrize("content", [SMALL, LARGE], ids=["small", "large"])
def test_app_of_another_user_keeps_a_file_with_its_mode(site, content, mode, by_path):
    gateway, shared, file_mode = site
    dest = shared / "media/kept"
    query = f"dest={dest}&by_path={by_path}" + (f"&mode={mode}" if mode else "")
    answer = upload(gateway, f"/keep?{query}", content)
    gateway.wait_for_empty_spool()

    assert answer["sha256"] == hashlib.sha256(content).hexdigest()
    assert dest.read_bytes() == content
    assert dest.stat().st_mode & 0o777 == (mode or file_mode)
    assert list(dest.parent.iterdir()) == [dest]
    if content is LARGE:
        assert answer["same_inode"] == (mode in (None, file_mode))


def test_openpyxl_opens_the_path_on_both_sides_of_the_threshold(servers):
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    workbook.active.title = "Q3"
    workbook.save(saved)
    app = servers.app("apps.keeping", middleware=True)
    for threshold in ("1KiB", "64KiB"):
        gateway = servers.gateway(app, config(threshold=threshold))
        assert upload(gateway, "/sheets", saved.getvalue(), "a.xlsx") == ["Q3"]
