"""Root would hide faults of permission, so under root the tests give the gateway another user."""

import os
import sys

IS_ROOT = os.geteuid() == 0 and sys.platform == "linux"
USER = GROUP = 60000


def as_gateway_user():
    """A wrapper for a command."""
    if not IS_ROOT:
        return []
    return ["setpriv", f"--reuid={USER}", f"--regid={GROUP}", "--clear-groups"]


def without_privileges():
    """For a gateway that starts Python, which may be in root's home. It still obeys file modes."""
    return ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if IS_ROOT else []


def share(folder):
    """Let the gateway write in a folder that the test has made."""
    if IS_ROOT and os.stat(folder).st_uid != USER:
        os.chown(folder, -1, GROUP)
        os.chmod(folder, os.stat(folder).st_mode | 0o775)
    return folder


def give(folder):
    """Make a folder and all in it the gateway's own, as if it had written them."""
    if IS_ROOT:
        for path in [folder, *folder.rglob("*")]:
            os.chown(path, USER, GROUP)
