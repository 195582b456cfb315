"""Naming, creating and replacing files."""

import errno
import functools
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

CHUNK_SIZE = 1024 * 1024

# A compressed file needs both of its extensions, as in `.tar.gz`.
_EXTENSION = re.compile(r"(\.[a-z0-9]{1,16})(\.(gz|bz2|xz|zst))?\Z", re.IGNORECASE | re.ASCII)


def safe_extension(filename: str | None) -> str:
    """The extension of a client's file name, or "" unless it is short and plain."""
    match = _EXTENSION.search(filename or "")
    return match[0] if match else ""


def spare_name(folder: Path) -> Path:
    return folder / f".spoolgate-{secrets.token_hex(8)}"


def prepare(destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    if destination.is_dir():
        raise IsADirectoryError(
            errno.EISDIR, "The destination is a folder; add a file name", str(destination)
        )


@contextmanager
def replacing(destination: Path) -> Iterator[Path]:
    """Yield a name beside `destination`, and rename it over that once it is complete."""
    prepare(destination)
    staged = spare_name(destination.parent)
    try:
        yield staged
        os.replace(staged, destination)
    finally:
        with suppress(OSError):
            staged.unlink()


@contextmanager
def create(name: Path, mode: int) -> Iterator[IO[bytes]]:
    with open(name, "wb", opener=functools.partial(os.open, mode=mode)) as file:
        with suppress(OSError):  # This undoes the umask, but some mounts have no modes.
            name.chmod(mode)
        yield file


def copy(source: IO[bytes], name: Path, mode: int) -> None:
    """Copy all of `source`, and leave its position as it was."""
    position = source.tell()
    source.seek(0)
    try:
        with create(name, mode) as target:
            shutil.copyfileobj(source, target, CHUNK_SIZE)
    finally:
        source.seek(position)
