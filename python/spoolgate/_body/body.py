"""The client's body, put together again from a manifest."""

import bisect
import itertools
from collections.abc import AsyncIterator, Sequence

from .._asgi import in_thread
from .._content.files import CHUNK_SIZE
from .._reference.manifest import Manifest
from .._reference.parts import FilePart

Segment = bytes | FilePart


class Body:
    """Bytes and files, read as if they were joined."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self.segments = segments
        sizes = (len(each) if isinstance(each, bytes) else each.size for each in segments)
        self._starts = [0, *itertools.accumulate(sizes)]
        self.size = self._starts[-1]
        self._is_in_memory = all(isinstance(each, bytes) for each in segments)

    @classmethod
    def of(cls, manifest: Manifest) -> "Body":
        segments: list[Segment] = []
        for part in manifest.parts:
            segments += [part._head, part if isinstance(part, FilePart) else part.data]
        return cls([*segments, manifest._tail])

    def start_of(self, part: FilePart) -> int:
        return self._starts[self.segments.index(part)]

    async def read(self, start: int, end: int) -> bytes:
        if self._is_in_memory:
            return self.read_blocking(start, end)
        return await in_thread(self.read_blocking, start, end)

    async def chunks(self, end: int) -> AsyncIterator[bytes]:
        for start in range(0, end, CHUNK_SIZE):
            yield await self.read(start, min(start + CHUNK_SIZE, end))

    def read_blocking(self, position: int, end: int) -> bytes:
        pieces, end = [], min(end, self.size)
        while position < end:
            index = bisect.bisect_right(self._starts, position) - 1
            segment, offset = self.segments[index], position - self._starts[index]
            wanted = min(end, self._starts[index + 1]) - position
            if isinstance(segment, bytes):
                piece = segment[offset : offset + wanted]
            elif piece := segment._content.read_at(offset, wanted):
                segment._usage.was_replayed = True
            else:
                raise OSError(f"The spooled file ended after {offset} of {segment.size} bytes")
            pieces.append(piece)
            position += len(piece)
        return b"".join(pieces)
