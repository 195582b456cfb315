"""What the apps of all frameworks answer.

`seen` must not depend on how an upload came, and `how` shows that. The first segment of each path
only picks the gateway's route. With `STOCK` set, an app runs without its adapter.
"""

import contextlib
import hashlib
import json
import os
import struct
import sys
import uuid
from pathlib import Path

from layers import counted

import spoolgate

IS_STOCK = bool(os.environ.get("STOCK"))
MAX_BODY = 2 * 1024 * 1024
MAX_FIELD = 100_000
MAX_PARTS = 30
SECRET = "only for tests"
MEDIA = Path(os.environ.get("MEDIA", "media")).absolute()
MEDIA.mkdir(exist_ok=True)


def note_run(method):
    with open("journal", "a") as journal:
        print(json.dumps(["runs", method]), file=journal)


def summary(content):
    return {"size": len(content), "sha256": hashlib.sha256(content).hexdigest()}


def new_path():
    return MEDIA / uuid.uuid4().hex


def shared_paths():
    """Where a written file is for others too: by its folder's group or ACL, or by what it was."""
    folder, old = new_path(), new_path()
    folder.mkdir()
    old.touch(0o640)
    user, group = (60001, 60002) if os.geteuid() == 0 else (-1, max(os.getgroups(), default=-1))
    for path in (folder, old):
        os.chown(path, user, group)
    folder.chmod(0o2770)
    entries = [(1, 7, -1), (2, 5, 60003), (4, 5, -1), (16, 5, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    with contextlib.suppress(OSError, AttributeError):  # Not every system has ACLs.
        os.setxattr(folder, "system.posix_acl_default", acl)
    return [folder / "new", old]


def access(path):
    status = path.stat()
    names = os.listxattr(path) if sys.platform == "linux" else []
    acls = [os.getxattr(path, name).hex() for name in names if "acl" in name]
    return [oct(status.st_mode), status.st_uid, status.st_gid, acls, summary(path.read_bytes())]


def become(user, group):
    os.setgroups([])
    os.setgid(int(group))
    os.setuid(int(user))
    return {}


class Answer:
    def __init__(self, headers, fields=()):
        spool = Path(os.environ["SPOOLGATE_SPOOL_DIR"])
        self._spooled = {file.stat().st_ino for file in spool.glob(f"{'?' * 32}/[0-9]*")}
        names = [name.lower() for name in headers]
        self.json = {
            "seen": {
                "fields": sorted(map(list, fields)),
                "files": [],
                "counted": sum(counted),
                "strays": [name for name in names if name.startswith(("spoolgate", "expect"))],
            },
            "how": [],
        }

    def add(self, field, filename, content_type, upload, kept):
        """For an upload that was just kept."""
        status, info = os.stat(kept), spoolgate.upload_info(upload)
        described = {"field": field, "filename": filename, "type": content_type}
        described |= summary(Path(kept).read_bytes()) | {"mode": oct(status.st_mode)}
        self.json["seen"]["files"].append(described)
        self.json["how"].append(
            {
                "same_inode": status.st_ino in self._spooled,
                "detected_type": info.detected_type,
                "sha256": info.sha256,
                "has_key": info.key is not None,
            }
        )
        os.unlink(kept)
        return self.json


def serve_standard_input(post):
    """Send the request in standard input through a test client, to each target of the command."""
    content_type, *targets = sys.argv[1:]
    body = sys.stdin.buffer.read()
    print(json.dumps([post(target, content_type, body) for target in targets]))
