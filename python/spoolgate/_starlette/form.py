"""Wraps `Request.form`, so that Starlette parses markers and the app gets the spooled files.

Starlette still parses each field and each odd header, so names, limits and errors are its own.
"""

import functools
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Generator
from contextlib import aclosing
from typing import Any

from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request

from .._body.consume import consume
from .._body.replay import Replay
from .._body.state import RequestState
from .._content.local import UnnamedContent
from .._files.origins import has_origin
from .._handoff.order import ADD_IT_LAST
from .._reference.manifest import MEDIA_TYPE
from .._reference.spool import logger
from .markers import MarkedForm
from .plain import has_stock_parser
from .upload import adopt
from .versions import FASTAPI_CLOSES_FORMS_EARLY, UPLOADS_HAVE_A_SIZE
from .watchers import is_watched

_Parse = Callable[[], Awaitable[FormData]]


@functools.cache
def install_form_wrapper() -> None:
    """Wrap once for the process. Requests that passed no middleware are not affected."""
    original = Request.form

    @functools.wraps(original)
    def form(self: Request, *args: Any, **kwargs: Any) -> Any:
        state = RequestState.of(self.scope)
        parse = functools.partial(original, self, *args, **kwargs)
        if state.wrap_form:
            max_files = kwargs.get("max_files", (original.__kwdefaults__ or {}).get("max_files", 0))
            return _PendingForm(_parse_form(self, parse, state, max_files))
        if self.headers.get("content-type") == MEDIA_TYPE.decode():
            _warn_of_early_parse()
        return parse()

    Request.form = form  # type: ignore[method-assign, assignment]


@functools.cache
def _warn_of_early_parse() -> None:
    logger.warning(
        "spoolgate: A form was read before the middleware ran, so it was empty. %s", ADD_IT_LAST
    )


class _PendingForm:
    """Like the result of Starlette's `form()`, this works with `await` and with `async with`."""

    def __init__(self, pending: Awaitable[FormData]) -> None:
        self._pending = pending

    def __await__(self) -> Generator[Any, None, FormData]:
        return self._pending.__await__()

    async def __aenter__(self) -> FormData:
        self._form = await self._pending
        return self._form

    async def __aexit__(self, *exception: object) -> None:
        await FormData.close(self._form)


async def _parse_form(
    request: Request, parse: _Parse, state: RequestState, max_files: float
) -> FormData:
    if state.replay is not None and _may_mark(request, state.replay):
        form = await _parse_by_reference(request, parse, state.replay, max_files)
    else:
        form = await parse()

    uploads = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
    for upload in uploads:
        if not has_origin(upload.file):
            adopt(upload, UnnamedContent(upload.file, state.make_temporary))
    if FASTAPI_CLOSES_FORMS_EARLY:
        form.close = _leave_open  # type: ignore[method-assign]
        state.cleanups += [upload.file.close for upload in uploads]
    return form


async def _leave_open() -> None:
    """Stands for a form's `close`, when its files are closed at the end of the request."""


def _may_mark(request: Request, replay: Replay) -> bool:
    return (
        UPLOADS_HAVE_A_SIZE
        and replay.is_unread
        and replay.manifest.multipart
        # With another boundary, Starlette would find other parts than the gateway did.
        and request.headers.get("content-type") == replay.manifest.content_type
    )


async def _parse_by_reference(
    request: Request, parse: _Parse, replay: Replay, max_files: float
) -> FormData:
    stream, watched = request.stream, is_watched(request, replay.receive)
    marked: MarkedForm | None = None
    # Starlette must see all of a form that has too many files, to refuse it in its own way.
    may_leave_out = 1 < len(replay.manifest.files) <= max_files and has_stock_parser(request)

    async def body_to_parse() -> AsyncGenerator[bytes, None]:
        nonlocal marked
        chunks = await consume(stream(), replay, watched=watched)
        if chunks is None:
            marked = MarkedForm(replay.manifest, may_leave_out)
            chunks = marked.body.chunks(marked.body.size)
        async for chunk in chunks:
            yield chunk

    async with aclosing(body_to_parse()) as body:
        form = await _parse_from(body, request, parse)
    if marked is None:
        return form

    request._form = await marked.with_files(form)
    if request._form is None:
        # Only Starlette's reading of the form counts.
        await form.close()
        return await _parse_from(replay.body.chunks(replay.body.size), request, parse)
    return request._form


async def _parse_from(chunks: AsyncIterator[bytes], request: Request, parse: _Parse) -> FormData:
    """Parse `chunks` in place of the request's own stream."""
    attributes = vars(request)
    own_stream = attributes.get("stream")
    attributes["stream"] = lambda: chunks
    try:
        return await parse()
    finally:
        del attributes["stream"]
        if own_stream is not None:
            attributes["stream"] = own_stream
