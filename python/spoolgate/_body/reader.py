"""The client's body as a blocking file, for WSGI apps and for Django."""

import io
from typing import IO, Any, cast

from .._content.files import CHUNK_SIZE
from .body import Body


class BodyReader(io.BufferedReader):
    """Reads `body`, or its first `size` bytes."""

    def __init__(self, body: Body, size: int | None = None) -> None:
        self.body = body
        self._source = _Source(body, body.size if size is None else size)
        super().__init__(self._source)

    @property
    def is_unread(self) -> bool:
        return self._source.position == 0

    def skip(self) -> None:
        """End an unread body at once. The caller takes the files from the manifest."""
        self._source.position = self.body.size

    def has_at(self, offset: int, chunk: bytes) -> bool:
        """Whether the body has these bytes there. What was just read costs no second read."""
        while chunk:
            piece = self._source.piece_at(offset)[: len(chunk)]
            if not piece or not chunk.startswith(piece):
                return False
            offset, chunk = offset + len(piece), chunk[len(piece) :]
        return True

    def consume(self, stream: IO[bytes]) -> IO[bytes] | None:
        """Read `stream`, which is fed by this reader through code of the app's.

        Returns None if it gave the client's body, or else a stream of all that it gives.
        """
        matched = 0
        while chunk := stream.read(CHUNK_SIZE):
            if not self.has_at(matched, chunk):
                before = BodyReader(self.body, matched)
                return cast(IO[bytes], _Joined([before, io.BytesIO(chunk), stream]))
            matched += len(chunk)
        return None if matched == self.body.size else BodyReader(self.body, matched)


class _Source(io.RawIOBase):
    def __init__(self, body: Body, size: int) -> None:
        self.position = 0
        self._body = body
        self._size = size
        # The last two, since what a parser hands on can lag behind what it has read.
        self._blocks: dict[int, bytes] = {}

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self.piece_at(self.position)[: len(buffer)]
        buffer[: len(piece)] = piece
        self.position += len(piece)
        return len(piece)

    def piece_at(self, offset: int) -> memoryview:
        """From `offset` to the end of its block."""
        if offset >= self._size:
            return memoryview(b"")
        start = offset - offset % CHUNK_SIZE
        if start not in self._blocks:
            block = self._body.read_blocking(start, min(start + CHUNK_SIZE, self._size))
            self._blocks = dict([*self._blocks.items(), (start, block)][-2:])
        return memoryview(self._blocks[start])[offset - start :]


class _Joined(io.RawIOBase):
    def __init__(self, streams: list[IO[bytes]]) -> None:
        self._streams = streams

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self._streams:
            if piece := self._streams[0].read(len(buffer)):
                buffer[: len(piece)] = piece
                return len(piece)
            del self._streams[0]
        return 0
