"""A file system that is small enough to fill (Linux only)."""

import subprocess
from pathlib import Path

from .tools import require, unavailable
from .user import IS_ROOT, as_gateway_user


def mount_tmpfs(servers, size):
    """Mounted in a namespace of its own, and reached through /proc."""
    folder = servers.directory()
    script = f'mount -t tmpfs -o size={size} tmpfs "$0" && exec "$@"'
    # Only the holder's own user may pass through its folder in /proc.
    hold = [*as_gateway_user(), "sh", "-c", "echo mounted && exec cat"]
    command = [require("unshare"), "-m" if IS_ROOT else "-rm", "sh", "-c", script, folder, *hold]
    holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    if not servers.enter_context(holder).stdout.readline():
        unavailable("cannot mount a tmpfs here")
    return Path(f"/proc/{holder.pid}/root{folder}")
