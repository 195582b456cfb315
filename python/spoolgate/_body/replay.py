"""Gives an ASGI app the client's body, a chunk at a time, as the app asks for it."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._asgi import Message, Receive
from .._content.files import CHUNK_SIZE
from .._reference.manifest import Manifest
from .body import Body
from .body_limit import AppBodyLimit


class Replay:
    """An ASGI `receive` for the original body."""

    def __init__(self, manifest: Manifest, receive: Receive, limit: AppBodyLimit) -> None:
        self.manifest = manifest
        self.body = Body.of(manifest)
        self.was_skipped = False
        self._receive = receive
        self._limit = limit
        self._skipping = False
        self._position = 0
        self._last_chunk = b""
        self._has_ended = False

    @property
    def is_unread(self) -> bool:
        return self._position == 0 and not self._has_ended

    @contextmanager
    def skipping(self) -> Iterator[None]:
        """Inside, an unread body ends at once. The caller takes the files from the manifest."""
        self._skipping = True
        try:
            yield
        finally:
            self._skipping = False

    async def receive(self) -> Message:
        while not self._has_ended:
            await self._limit.check()
            if self._skipping and self.is_unread:
                self.was_skipped = self._has_ended = True
                return {"type": "http.request", "body": b"", "more_body": False}
            start = self._position
            chunk = await self.body.read(start, start + CHUNK_SIZE)
            # Advance only now, so that a cancelled call loses nothing and two concurrent calls
            # never get the same chunk.
            if self._position == start and not self._has_ended:
                self._position, self._last_chunk = start + len(chunk), chunk
                self._has_ended = self._position == self.body.size
                return {"type": "http.request", "body": chunk, "more_body": not self._has_ended}
        return await self.wait_for_disconnect()

    async def has_at(self, offset: int, chunk: bytes) -> bool:
        """Whether the body has these bytes there. The chunk that was sent last costs no read."""
        if (offset, len(chunk)) == (self._position - len(self._last_chunk), len(self._last_chunk)):
            return chunk == self._last_chunk
        return not chunk or chunk == await self.body.read(offset, offset + len(chunk))

    async def wait_for_disconnect(self) -> Message:
        while True:
            # After an offer, this call may make the server ask for the body that was held back.
            self._limit.exempt(self.manifest.size)
            message = await self._receive()
            if message["type"] != "http.request":
                return message
