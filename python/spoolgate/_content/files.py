"""Naming, creating and replacing files.

Names are plain strings where they can be, since a `Path` costs more than a system call.
"""

import errno
import io
import os
import re
import shutil
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

T = TypeVar("T")

CHUNK_SIZE = 1024 * 1024

# A compressed file needs both of its extensions, as in `.tar.gz`.
_EXTENSION = re.compile(r"(\.[a-z0-9]{1,16})(\.(gz|bz2|xz|zst))?\Z", re.IGNORECASE | re.ASCII)


def safe_extension(filename: str | None) -> str:
    """The extension of a client's file name, or "" unless it is short and plain."""
    match = _EXTENSION.search(filename or "")
    return match[0] if match else ""


def spare_name(beside: str | Path) -> str:
    folder, separator, _ = str(beside).rpartition(os.sep)
    return f"{folder}{separator}.spoolgate-{os.urandom(8).hex()}"


def refuse_folder(destination: Path) -> None:
    if os.path.isdir(destination):
        raise IsADirectoryError(
            errno.EISDIR, "The destination is a folder; add a file name", str(destination)
        )


def put(destination: Path, place: Callable[[], T]) -> T:
    """Call `place`, and make the destination's folder only if that turns out to be needed."""
    try:
        return place()
    except (FileNotFoundError, NotADirectoryError):
        destination.parent.mkdir(parents=True, exist_ok=True)
    return place()


def replace(destination: Path, write: Callable[[str], object]) -> None:
    """Have `write` make a file beside `destination`, and rename it over that once it is whole."""
    staged = spare_name(destination)
    try:
        put(destination, lambda: write(staged))
        os.replace(staged, destination)
    except BaseException:
        remove(staged)
        raise


def remove(name: str) -> None:
    with suppress(OSError):
        os.unlink(name)


def may_chmod(name: str) -> bool:
    try:
        os.chmod(name, stat.S_IMODE(os.stat(name).st_mode))
    except OSError:
        return False
    return True


def crosses_mounts(name: str, folder: str) -> bool:
    """Two mounts of one device have the same number, so this asks `rename` about absent names."""
    try:
        os.rename(spare_name(name), spare_name(os.path.join(folder, "any")))
    except OSError as error:
        return error.errno == errno.EXDEV
    return False


def create(name: str | Path, mode: int) -> IO[bytes]:
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
    file = open(os.open(name, flags, mode), "wb", io.DEFAULT_BUFFER_SIZE)  # noqa: SIM115
    with suppress(OSError):  # This undoes the umask, but some mounts have no modes.
        os.chmod(name, mode)
    return file


def copy(source: IO[bytes], name: str | Path, mode: int) -> None:
    """Copy all of `source`, and leave its position as it was."""
    position = source.tell()
    source.seek(0)
    try:
        with create(name, mode) as target:
            shutil.copyfileobj(source, target, CHUNK_SIZE)
    finally:
        source.seek(position)
