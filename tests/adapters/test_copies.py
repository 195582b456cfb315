"""Set-ups in which a file cannot always keep its inode. It is still saved, and the log tells."""

import os
import sys
import tempfile

import pytest

from harness.samples import summary
from harness.tools import unavailable
from harness.user import GROUP

from .site import FLASK_RUN, GUNICORN, LARGE, ROUTES, UVICORN, post_and_log, start

APP_USER = 60001
DJANGO = f"{UVICORN} django_site:asgi"


@pytest.mark.parametrize(
    ("command", "env", "file_mode", "copied"),
    [
        pytest.param(DJANGO, {}, "0660", "move", id="django"),
        pytest.param(DJANGO, {}, "0644", "move", id="django, 0644"),
        pytest.param(DJANGO, {"NO_CHMOD": "1"}, "0644", None, id="django with no chmod, 0644"),
        pytest.param(FLASK_RUN, {}, "0660", "move", id="flask"),
        pytest.param(FLASK_RUN, {}, "0644", None, id="flask, 0644"),
    ],
)
def test_saved_file_has_the_frameworks_mode(servers, command, env, file_mode, copied):
    """The app shares only the gateway's group."""
    if os.geteuid() != 0 or sys.platform != "linux":
        unavailable("only root on Linux can be two users")
    shared = servers.directory()
    shared.chmod(0o2770)
    app = start(servers, command, shared, **env)
    gateway = servers.gateway(app, f'{ROUTES}[spool]\nfile_mode = "{file_mode}"')
    endpoints = ["save", "validate", "read_after_saving"] if command == DJANGO else ["save"]
    # The other user may be unable to read the modules that a first request imports.
    for endpoint in endpoints:
        post_and_log(gateway, f"/disk/{endpoint}")
    for name in ("media", "journal"):
        os.chown(shared / name, APP_USER, GROUP)
    assert app.request("GET", f"/disk/become?user={APP_USER}&group={GROUP}").status == 200

    for endpoint in endpoints:
        response, line = post_and_log(gateway, f"/disk/{endpoint}")
        assert response.status == 200, app.log
        seen, [how] = response.json()["seen"], response.json()["how"]
        assert (summary(LARGE) | {"mode": "0o100644"}).items() <= seen["files"][0].items()
        assert endpoint != "read_after_saving" or seen["read"] == summary(LARGE)
        assert (line.get("copied"), how["same_inode"]) == (copied, not copied)


@pytest.mark.parametrize("name", ["django_site:wsgi", "flask_site:app"])
def test_file_for_another_mount_is_copied(servers, name):
    if not os.path.ismount("/dev/shm"):
        unavailable("/dev/shm is not a mount")
    media = servers.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))
    gateway = servers.gateway(start(servers, f"{GUNICORN} {name}", MEDIA=media), ROUTES)
    for endpoint in ("save", "move"):
        response, line = post_and_log(gateway, f"/disk/{endpoint}")
        assert summary(LARGE).items() <= response.json()["seen"]["files"][0].items()
        assert (line["handoff"], line.get("copied")) == ("reference", "move")
