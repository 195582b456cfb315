"""Consumes a body that came by reference, so that the spooled files can stand for it."""

from collections.abc import AsyncIterator
from contextlib import nullcontext

from .replay import Replay


async def consume(
    chunks: AsyncIterator[bytes], replay: Replay, *, watched: bool
) -> AsyncIterator[bytes] | None:
    """Read a request's `chunks`. Return None if they are the client's body, or else all of them.

    The read goes through the app's middleware, so the limits on the way apply. It carries the
    client's bytes only if something watches, and nothing is stored while they arrive unchanged.
    """
    matched = 0
    with nullcontext() if watched else replay.skipping():
        async for chunk in chunks:
            if not await replay.has_at(matched, chunk):
                return _resume(replay.body.chunks(matched), chunk, chunks)
            matched += len(chunk)
    if replay.was_skipped or matched == replay.body.size:
        return None
    return replay.body.chunks(matched)


async def _resume(
    before: AsyncIterator[bytes], changed: bytes, after: AsyncIterator[bytes]
) -> AsyncIterator[bytes]:
    async for chunk in before:
        yield chunk
    yield changed
    async for chunk in after:
        yield chunk
