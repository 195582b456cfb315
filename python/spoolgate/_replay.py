"""Rebuilds the client's body from a manifest, a chunk at a time, as the app asks for it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ._asgi import Message, Receive, in_thread
from ._body_limit import AppBodyLimit
from ._content import CHUNK_SIZE
from ._manifest import Manifest
from ._parts import FilePart

MARKER_SIZE = 32


class _Position(NamedTuple):
    segment: int
    offset: int


_START = _Position(0, 0)


class Replay:
    """An ASGI `receive` for the original body.

    Inside `marking()`, a file's content is replaced by a short random marker. The caller parses
    that small body, and trades each marker for the file through `markers`.
    """

    def __init__(self, manifest: Manifest, receive: Receive, limit: AppBodyLimit) -> None:
        self.manifest = manifest
        self.markers: dict[bytes, FilePart] = {}
        self._receive = receive
        self._limit = limit
        self._marking = False
        self._position = _START
        self._segments: list[bytes | FilePart] = []
        for part in manifest.parts:
            self._segments += [part._head, part if isinstance(part, FilePart) else part.data]
        if manifest._tail or not manifest.parts:
            self._segments.append(manifest._tail)

    @contextmanager
    def marking(self) -> Iterator[None]:
        # Whoever has begun to read the real bytes must get the rest of them.
        self._marking = self._position == _START
        try:
            yield
        finally:
            self._marking = False

    async def receive(self) -> Message:
        while (start := self._position).segment < len(self._segments):
            await self._limit.check()
            body, end, markers = await in_thread(self._read, start, self._marking)
            # Advance only now, so that a cancelled call loses nothing and two concurrent calls
            # never get the same chunk.
            if self._position == start:
                self._position = end
                self.markers.update(markers)
                more = end.segment < len(self._segments)
                return {"type": "http.request", "body": body, "more_body": more}
        return await self._wait_for_disconnect()

    async def _wait_for_disconnect(self) -> Message:
        while True:
            # After an offer, this call may make the server ask for the body that was held back.
            self._limit.exempt(self.manifest.size)
            message = await self._receive()
            if message["type"] != "http.request":
                return message

    def _read(
        self, start: _Position, marking: bool
    ) -> tuple[bytes, _Position, dict[bytes, FilePart]]:
        """Return the chunk at `start`, where it ends, and the markers in it. Changes nothing."""
        index, offset = start
        pieces: list[bytes] = []
        markers: dict[bytes, FilePart] = {}
        room = CHUNK_SIZE
        while room > 0 and index < len(self._segments):
            segment = self._segments[index]
            if isinstance(segment, bytes):
                piece = segment[offset : offset + room]
                finished = offset + len(piece) == len(segment)
            # A part with only `filename*` is a text field to Starlette, so it needs its bytes.
            elif marking and offset == 0 and not segment._extended_filename_only:
                piece = secrets.token_hex(MARKER_SIZE // 2).encode()
                markers[piece] = segment
                if self._starts_with_dashes(index + 1):
                    piece += b"\r\n"
                finished = True
            else:
                piece = _read_file(segment, offset, room)
                finished = offset + len(piece) == segment.size
            pieces.append(piece)
            room -= len(piece)
            index, offset = (index + 1, 0) if finished else (index, offset + len(piece))
        return b"".join(pieces), _Position(index, offset), markers

    def _starts_with_dashes(self, index: int) -> bool:
        """After an empty file, the delimiter may share its line break with the part's headers."""
        segment = self._segments[index] if index < len(self._segments) else None
        return isinstance(segment, bytes) and segment.startswith(b"--")


def _read_file(part: FilePart, offset: int, most: int) -> bytes:
    wanted = min(most, part.size - offset)
    piece = part._content.read_at(offset, wanted)
    if wanted and not piece:
        raise OSError(f"The spooled file ended after {offset} of {part.size} bytes")
    return piece
