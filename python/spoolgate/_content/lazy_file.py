"""A file object that takes no descriptor until it is used."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any, BinaryIO, cast

from .local import StoredContent
from .ranges import FIRST_RANGE
from .remote import Content, RemoteContent


def lazy_file(content: Content, *, keep_open: bool = True, is_small: bool = False) -> BinaryIO:
    """Without `keep_open`, a descriptor is held only during each read or write.

    `is_small` says that the framework alone would have held the file in a `BytesIO`.
    """
    return cast(BinaryIO, (_SmallFile if is_small else _LazyFile)(content, keep_open))


class _LazyFile(SpooledTemporaryFile[bytes]):
    """Of the type that Starlette would have made, since apps call `rollover()` and use `_file`.

    Most small files are only read whole and closed, which needs none of the layers below.
    """

    # Slots, because a validation error may show an object's `__dict__` to the client.
    __slots__ = ("_content", "_is_closed", "_keep_open", "_layers", "_start")
    _rolled = True
    _max_size = 1024 * 1024

    def __init__(self, content: Content, keep_open: bool) -> None:
        self._content = content
        self._keep_open = keep_open
        self._layers: IO[bytes] | None = None
        self._start = 0
        self._is_closed = False

    @property
    def _file(self) -> IO[bytes]:
        if self._layers is None:
            buffer_size = io.DEFAULT_BUFFER_SIZE
            if isinstance(self._content, RemoteContent) and not self._keep_open:
                # Each refill is then a request of its own.
                buffer_size = max(buffer_size, min(self._content.stored.size, FIRST_RANGE))
            raw = _LazyRaw(self._content, self._keep_open, self._start)
            self._layers = io.BufferedRandom(raw, buffer_size)
            if self._is_closed:
                self._layers.close()
        return self._layers

    @_file.setter
    def _file(self, file: IO[bytes]) -> None:
        self._layers = file

    @property
    def closed(self) -> bool:
        return self._is_closed if self._layers is None else self._layers.closed

    def read(self, size: int = -1) -> bytes:
        is_untouched = self._layers is None and not self._start and not self._is_closed
        if size == -1 and is_untouched and isinstance(self._content, StoredContent):
            whole = self._content.read_all()
            self._start = len(whole)
            return whole
        return self._file.read(size)

    def flush(self) -> None:
        if self._layers is not None or self._is_closed:
            self._file.flush()

    def close(self) -> None:
        self._is_closed = True
        if self._layers is not None:
            self._layers.close()

    if sys.version_info < (3, 11):

        def __getattr__(self, name: str) -> Any:
            """The base lacks these until 3.11, and Django's own files have them."""
            if name in ("read1", "readable", "readinto", "seekable", "writable"):
                return getattr(self._file, name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class _SmallFile(_LazyFile):
    """A large file must lack these methods, since libraries prefer them to `read`."""

    __slots__ = ()

    def getvalue(self) -> bytes:
        position = self.tell()
        self.seek(0)
        try:
            return self.read()
        finally:
            self.seek(position)

    def getbuffer(self) -> memoryview:
        return memoryview(self.getvalue())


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

    def __init__(self, content: Content, keep_open: bool, position: int) -> None:
        self._content = content
        self._keep_open = keep_open
        self._handle: IO[bytes] | None = None
        self._position = position  # Holds only while there is no handle.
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
