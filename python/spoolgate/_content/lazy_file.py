"""A file object that takes no descriptor until it is used."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any, BinaryIO, cast

from .ranges import FIRST_RANGE
from .remote import Content, RemoteContent


def lazy_file(content: Content, *, keep_open: bool = True) -> BinaryIO:
    """Without `keep_open`, a descriptor is held only during each read or write."""
    # Dressed as the temporary file that Starlette would have made, since apps rely on that
    # type: they call rollover() and reach for _file.
    file: Any = SpooledTemporaryFile()  # noqa: SIM115 - closed with its upload
    buffer_size = io.DEFAULT_BUFFER_SIZE
    if isinstance(content, RemoteContent) and not keep_open:
        # Each refill is then a request of its own.
        buffer_size = max(buffer_size, min(content.stored.size, FIRST_RANGE))
    file._file = io.BufferedRandom(_LazyRaw(content, keep_open), buffer_size)
    file._rolled = True  # Only then does Starlette read it in a thread.
    return cast(BinaryIO, file)


class _LazyName(os.PathLike[str]):
    """The name of a file that must first be downloaded or copied.

    That waits until the name is used, since libraries such as `zipfile` only take note of it.
    """

    def __init__(self, content: Content) -> None:
        self._make_own = content.make_own

    def __fspath__(self) -> str:
        return str(self._make_own())


class _LazyRaw(io.RawIOBase):
    mode = "rb+"

    def __init__(self, content: Content, keep_open: bool) -> None:
        self._content = content
        self._keep_open = keep_open
        self._handle: IO[bytes] | None = None
        self._position = 0  # Holds only while there is no handle.
        self._revision = content.revision
        self._lent: list[IO[bytes]] = []  # The app has their descriptors, so they stay open.

    @property
    def name(self) -> str | _LazyName:
        path = self._content.own_path()
        return str(path) if path else _LazyName(self._content)

    @contextmanager
    def _opened(self, prepare: Callable[[], object] | None = None) -> Iterator[io.RawIOBase]:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        if prepare is not None:
            prepare()
        if self._revision != self._content.revision:
            self._revision, self._position = self._content.revision, self.tell()
            self._release()
        if self._handle is None:
            self._handle = self._content.open()
            self._handle.seek(self._position)
        try:
            yield cast(io.RawIOBase, self._handle)
        finally:
            if not self._keep_open:
                self._position = self._handle.tell()
                self._release()

    def _release(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None and handle not in self._lent:
            handle.close()

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        with self._opened() as handle:
            return handle.readinto(buffer)

    def readall(self) -> bytes:
        with self._opened() as handle:
            return handle.readall()

    def write(self, data: Any) -> int | None:
        with self._opened(self._content.make_writable) as handle:
            return handle.write(data)

    def truncate(self, size: int | None = None) -> int:
        with self._opened(self._content.make_writable) as handle:
            return handle.truncate(size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with self._opened() as handle:
            return handle.seek(offset, whence)

    def tell(self) -> int:
        return self._position if self._handle is None else self._handle.tell()

    def fileno(self) -> int:
        self._keep_open = True  # The caller goes on using the number.
        with self._opened(self._content.make_own) as handle:
            if self._handle is not None and self._handle not in self._lent:
                self._lent.append(self._handle)
            return handle.fileno()

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._release()
            while self._lent:
                self._lent.pop().close()
