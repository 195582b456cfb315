"""`FileStorage.save(path)` of Flask and Quart, with the same outcome and no copy."""

import errno
import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path

from .._content.files import CHUNK_SIZE, create, remove, replace, spare_name
from .._content.local import StoredContent
from .origins import Upload, file_of, origin_of


def save(upload: Upload, dest: object) -> bool:
    """False if the framework has to write to `dest` itself, or to raise its own error.

    A plain upload is saved this way too. A file at `dest` may be one that another request still
    reads, or one that belongs to the gateway's user, so it is replaced and not written over.
    """
    if not isinstance(dest, str | os.PathLike) or os.name != "posix":
        return False
    file, content = file_of(upload), origin_of(upload).content
    destination = Path(os.path.realpath(dest))
    mode = None if str(os.fspath(dest)).endswith(os.sep) else _mode_for(destination)
    if mode is None:
        if isinstance(content, StoredContent) and destination.is_file():
            content.note_copy()
        return False

    def write_the_rest(staged: str) -> None:
        with create(staged, mode) as target:
            shutil.copyfileobj(file, target, CHUNK_SIZE)

    position = file.tell()
    try:
        if position == 0:
            content.move_to(destination, mode)
        else:
            replace(destination, write_the_rest)
    except OSError as error:
        # A file that is a mount point, or another user's in a sticky folder, cannot be replaced.
        if error.errno not in (errno.EBUSY, errno.EPERM):
            raise
        file.seek(position)
        return False
    file.seek(0, os.SEEK_END)
    return True


def _mode_for(destination: Path) -> int | None:
    """The mode that writing to `destination` would leave. None if it must not be replaced."""
    trial = spare_name(destination)
    try:
        # This also proves that the folder exists and can be changed.
        os.close(os.open(trial, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
        try:
            status = os.stat(destination)
        except FileNotFoundError:
            return stat.S_IMODE(os.stat(trial).st_mode)
    except OSError:
        return None
    finally:
        remove(trial)
    is_protected = not status.st_mode & stat.S_IWUSR
    if not stat.S_ISREG(status.st_mode) or is_protected or _is_open_for_writing(status):
        return None
    return status.st_mode & 0o777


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
