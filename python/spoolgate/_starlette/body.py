"""A request's whole body as one file."""

from collections.abc import AsyncIterator
from email.message import Message

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import Request

from .._body.consume import consume
from .._body.state import RequestState
from .._content.lazy_file import lazy_file
from .._content.local import StoredContent
from .._content.remote import Content
from .upload import SpooledFile, adopt
from .watchers import is_watched


async def body_file(request: Request) -> SpooledFile:
    """Take the request's body as a file. Like `request.stream()`, this consumes the body.

    A body that came by reference is the spooled file itself; any other is written to a
    temporary file. Works as a FastAPI dependency too.
    """
    state = RequestState.of(request.scope)
    replay = state.replay
    chunks: AsyncIterator[bytes] = request.stream()
    part = None
    if state.wrap_form and replay and replay.is_unread and not replay.manifest.multipart:
        watched = is_watched(request, replay.receive)
        changed = await consume(chunks, replay, watched=watched)
        if changed is None:
            (part,) = replay.manifest.files
        else:
            chunks = changed

    content: Content
    if part is not None:
        content, size = part._content, part.size
    else:
        content = await run_in_threadpool(state.make_temporary)
        size = await _fill(content, chunks)

    upload = SpooledFile(
        file=lazy_file(content),
        filename=_filename(request.headers.get("content-disposition")),
        headers=Headers(raw=[h for h in request.headers.raw if h[0].startswith(b"content-")]),
    )
    upload.size = size  # Old releases of Starlette have no such argument.
    state.cleanups.append(upload.file.close)
    return adopt(upload, content, part)


async def _fill(content: StoredContent, chunks: AsyncIterator[bytes]) -> int:
    with lazy_file(content) as file:
        async for chunk in chunks:
            await run_in_threadpool(file.write, chunk)
        await run_in_threadpool(file.flush)
        return file.tell()


def _filename(disposition: str | None) -> str | None:
    """The last component of the name. Not the manifest's, so that all bodies get the same."""
    if disposition is None:
        return None
    message = Message()
    message["content-disposition"] = disposition.encode("latin-1").decode(errors="replace")
    name = message.get_filename()
    if name is None:
        return None
    name = "".join(filter(str.isprintable, name.replace("\\", "/").rpartition("/")[2]))
    return "" if name in (".", "..") else name
