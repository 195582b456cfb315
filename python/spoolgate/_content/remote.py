"""A file whose bytes are in an object store, until the app needs them on disk."""

import os
import shutil
import threading
from pathlib import Path
from typing import IO, cast

from .files import CHUNK_SIZE, create, replace
from .local import FILE_MODE, Borrower, StoredContent, TemporaryContent
from .ranges import RangeReader, StoredObject


class RemoteContent:
    """Has the methods of `StoredContent`. Once it is downloaded, all reads come from disk."""

    def __init__(self, stored: StoredObject) -> None:
        self.stored = stored
        self._revision = 0
        self._lock = threading.RLock()
        self._temporary: TemporaryContent | None = None
        self._moved_to: Path | None = None
        self._moved_as: tuple[int, ...] = ()
        self._replay: RangeReader | None = None

    @property
    def revision(self) -> int:
        """Grows when `open()` has something better to give than before."""
        return self._revision + (self._temporary.revision if self._temporary else 0)

    def open(self) -> IO[bytes]:
        """Open a new, unbuffered, seekable handle. This makes no request."""
        if self._temporary is not None:
            return self._temporary.open()
        return self._open_moved() or cast(IO[bytes], RangeReader(self.stored))

    def read_at(self, offset: int, size: int) -> bytes:
        with self._lock:
            # Kept, so that a replay does not cost a request for each chunk.
            self._replay = self._replay or RangeReader(self.stored)
            self._replay.seek(offset)
            return self._replay.read(size) or b""

    def own_path(self) -> Path | None:
        return self._temporary.own_path() if self._temporary else None

    def make_own(self) -> Path:
        return self._on_disk().make_own()

    def make_writable(self) -> None:
        self._on_disk().make_writable()

    def path(self, extension: str) -> Path:
        with self._lock:
            return self._moved_to or self._on_disk().path(extension)

    def move_to(self, destination: Path, mode: int) -> None:
        with self._lock:
            if self._temporary is not None:
                self._temporary.move_to(destination, mode)
            else:
                # Straight there: the temporary folder may be small, or on another file system.
                def download(staged: str) -> None:
                    self._save(staged, mode)
                    self._moved_as = _identity(os.stat(staged))

                replace(destination, download)
                self._revision += 1
            self._moved_to = destination

    def lend(self, extension: str, borrower: Borrower) -> str:
        return self._on_disk(borrower.temp_dir).lend(extension, borrower)

    @property
    def has_leftovers(self) -> bool:
        return self._replay is not None or self._temporary is not None

    def discard(self) -> None:
        """Drop the private copy and the connection. The object stays."""
        with self._lock:
            if self._replay is not None:
                self._replay.close()
            if self._temporary is not None:
                self._temporary.discard()
            self._replay = self._temporary = None

    def _on_disk(self, temp_dir: str | None = None) -> StoredContent:
        """A private copy, made on first use."""
        with self._lock:
            if self._temporary is None:
                temporary = TemporaryContent(temp_dir)
                try:
                    self._save(temporary.make_own(), FILE_MODE)
                except BaseException:
                    temporary.discard()
                    raise
                self._temporary = temporary
                self._revision += 1
            return self._temporary

    def _save(self, name: str | Path, mode: int) -> None:
        with create(name, mode) as target, self.open() as source:
            if isinstance(source, RangeReader):
                target.writelines(source.rest())
            else:
                shutil.copyfileobj(source, target, CHUNK_SIZE)

    def _open_moved(self) -> IO[bytes] | None:
        """The last destination, unless it has been changed, replaced or removed since."""
        if self._moved_to is None:
            return None
        try:
            file = open(self._moved_to, "rb", buffering=0)  # noqa: SIM115 - the caller's to close
        except OSError:
            return None
        if _identity(os.fstat(file.fileno())) == self._moved_as:
            return file
        file.close()
        return None


Content = StoredContent | RemoteContent


def _identity(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
