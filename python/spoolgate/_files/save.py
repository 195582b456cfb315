"""`FileStorage.save(path)` of Flask and Quart, with the same outcome and no copy."""

import errno
import io
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

from .._content.files import CHUNK_SIZE, create, remove, replace, spare_name
from .._content.local import StoredContent
from .origins import Upload, file_of, origin_of

_ACL = "system.posix_acl_access"


class _Access(NamedTuple):
    """Who may use a file. A new one gets some of this from its folder, and a moved one does not."""

    mode: int
    user: int
    group: int
    acl: bytes | None

    @classmethod
    def of(cls, name: str | Path) -> "_Access":
        status, acl = os.stat(name), None
        if sys.platform == "linux":
            with suppress(OSError):
                acl = os.getxattr(name, _ACL)
        return cls(status.st_mode & 0o777, status.st_uid, status.st_gid, acl)

    def give_to(self, name: Path) -> None:
        """All but the mode, and only as far as this process may."""
        if self.acl and sys.platform == "linux":
            with suppress(OSError):
                os.setxattr(name, _ACL, self.acl)
        with suppress(OSError):
            os.chown(name, -1, self.group, follow_symlinks=False)
            if self.user != os.geteuid():
                os.chown(name, self.user, -1, follow_symlinks=False)


def save(upload: Upload, dest: object) -> bool:
    """False if the framework has to write to `dest` itself, or to raise its own error.

    A plain upload is saved this way too. A file at `dest` may be one that another request still
    reads, or one that belongs to the gateway's user, so it is replaced and not written over.
    """
    if not isinstance(dest, str | os.PathLike) or os.name != "posix":
        return False
    file = file_of(upload)
    if not isinstance(file, SpooledTemporaryFile | io.BytesIO):
        return False  # A stream of the app's own may have nothing but `read`.
    content = origin_of(upload).content
    destination = Path(os.path.realpath(dest))
    access = None if str(os.fspath(dest)).endswith(os.sep) else _access_for(dest, destination)
    if access is None:
        if isinstance(content, StoredContent) and os.path.isfile(dest):
            content.note_copy()
        return False

    def write_the_rest(staged: str) -> None:
        with create(staged, access.mode) as target:
            shutil.copyfileobj(file, target, CHUNK_SIZE)

    position = file.tell()
    try:
        if position == 0:
            content.move_to(destination, access.mode)
        else:
            replace(destination, write_the_rest)
    except OSError as error:
        # A file that is a mount point, or another user's in a sticky folder, cannot be replaced.
        if error.errno not in (errno.EBUSY, errno.EPERM):
            raise
        file.seek(position)
        return False
    access.give_to(destination)
    file.seek(0, os.SEEK_END)
    return True


def _access_for(dest: str | os.PathLike[str], destination: Path) -> _Access | None:
    """What writing to `dest`, which resolves to `destination`, would leave.

    None if it must not be replaced.
    """
    trial = spare_name(destination)
    try:
        # This also proves that the folder exists and can be changed.
        os.close(os.open(trial, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
        try:
            # Not `destination`: a link in /proc leads to a file that may have no name.
            status = os.stat(dest)
        except FileNotFoundError:
            return _Access.of(trial)
        is_protected = not status.st_mode & stat.S_IWUSR
        if not stat.S_ISREG(status.st_mode) or is_protected or _is_open_for_writing(status):
            return None
        return _Access.of(destination)
    except OSError:
        return None
    finally:
        remove(trial)


def _is_open_for_writing(status: os.stat_result) -> bool:
    """As after `NamedTemporaryFile()`. The app then expects the bytes behind its own handle."""
    import fcntl

    try:
        descriptors = [int(name) for name in os.listdir("/dev/fd")]
    except OSError:
        return True
    for descriptor in descriptors:
        with suppress(OSError):
            is_same = os.path.samestat(os.fstat(descriptor), status)
            if is_same and fcntl.fcntl(descriptor, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR):
                return True
    return False
