"""Quart: `Spoolgate(app)`."""

import asyncio
import os
from collections.abc import AsyncIterator, Generator
from typing import Any

from quart import Quart, Request
from quart.datastructures import FileStorage
from quart.formparser import FormDataParser
from quart.wrappers.request import Body
from werkzeug.formparser import default_stream_factory

from ._body import body as spooled_body
from ._body.consume import consume
from ._body.markers import Markers
from ._body.replay import Replay
from ._body.state import RequestState
from ._files.save import save
from ._handoff.order import wrappers_outside
from ._middleware import SpoolgateMiddleware
from ._versions import require

__all__ = ["Spoolgate"]

require("Quart")


class Spoolgate:
    """Gives the app the uploads that the gateway spooled. Set it up after any ASGI middleware.

    `spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR` in the app's config
    or in the environment.
    """

    def __init__(
        self, app: Quart | None = None, spool_dir: str | os.PathLike[str] | None = None
    ) -> None:
        self._spool_dir = spool_dir
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Quart) -> None:
        if app.extensions.get("spoolgate"):
            return
        app.extensions["spoolgate"] = self
        app.request_class = _extend_request(app.request_class)
        app.asgi_http_class = _extend_connection(app.asgi_http_class)
        inner: Any = app.asgi_app
        spool_dir = self._spool_dir or app.config.get("SPOOLGATE_SPOOL_DIR")
        middleware = SpoolgateMiddleware(inner, spool_dir, wrap_form=False)
        middleware._framework_app = app
        middleware._handoff.find_outside = lambda: wrappers_outside(app.asgi_app, middleware)
        app.asgi_app = middleware  # type: ignore[method-assign, assignment]


class _FileStorage(FileStorage):
    async def save(self, destination: Any, buffer_size: int = 16384) -> None:  # type: ignore[override]
        if not await asyncio.to_thread(save, self, destination):
            await super().save(destination, buffer_size)


def _extend_connection(base: Any) -> Any:
    async def handle_messages(self: Any, request: Request, receive: Any) -> None:
        replay = RequestState.of(self.scope).replay
        if replay and replay.is_unread and receive == replay.receive and type(request.body) is Body:
            request.body, receive = _LazyBody(request.body, replay), replay.wait_for_disconnect
        await base.handle_messages(self, request, receive)

    return type(base.__name__, (base,), {"handle_messages": handle_messages})


class _LazyBody(Body):
    """Read from the spool on demand. Quart's own takes a body into memory as fast as it comes."""

    def __init__(self, stock: Body, replay: Replay) -> None:
        super().__init__(None, None)
        # It stays empty, and raises if the real Content-Length is over the limit.
        self._stock = stock
        stock.set_complete()
        self._replay = replay
        self._has_more = True
        self._pulling = asyncio.Lock()

    async def _pull(self) -> None:
        await self._stock
        async with self._pulling:
            if self._has_more:
                message = await self._replay.receive()
                self.append(message["body"])
                self._has_more = message["more_body"]
                if not self._has_more:
                    self.set_complete()

    async def __anext__(self) -> bytes:
        await self._pull()
        return await super().__anext__()

    def __await__(self) -> Generator[Any, None, Any]:
        while self._has_more:
            yield from self._pull().__await__()
        return (yield from super().__await__())


def _extend_request(base: type[Request]) -> type[Request]:
    def make_form_data_parser(self: Any) -> FormDataParser:
        parser = base.make_form_data_parser(self)
        # A parser or a file stream of the app's own must be given the real bytes.
        factory: object = parser.stream_factory
        if type(parser) is not FormDataParser or factory is not default_stream_factory:
            return parser
        return _Parser(parser, RequestState.of(self.scope).replay)

    return type(base.__name__, (base,), {"make_form_data_parser": make_form_data_parser})


class _Parser(FormDataParser):
    def __init__(self, stock: FormDataParser, replay: Replay | None) -> None:
        vars(self).update(vars(stock))
        if self.file_storage_class is FileStorage:
            self.file_storage_class = _FileStorage
        self._replay = replay

    async def parse(self, body: Body, mimetype: str, *args: Any, **kwargs: Any) -> Any:
        async def parse(chunks: Body | AsyncIterator[bytes]) -> Any:
            source: Any = chunks
            return await FormDataParser.parse(self, source, mimetype, *args, **kwargs)

        replay, is_lazy = self._replay, isinstance(body, _LazyBody)
        if (
            replay is None
            or not (mimetype == "multipart/form-data" and replay.manifest.multipart)
            or (is_lazy and not replay.is_unread)
            # A limit that was set for this request alone is applied by the parser.
            or (self.max_content_length is not None and replay.body.size > self.max_content_length)
        ):
            return await parse(body)
        if changed := await consume(body, replay, watched=not is_lazy):
            return await parse(changed)

        markers = Markers(replay.manifest)
        fields, files = await parse(spooled_body.Body([markers.body]).chunks(len(markers.body)))
        uploads = [upload for _, upload in files.items(multi=True)]
        spooled = markers.exchange([upload.stream for upload in uploads])
        if spooled is None:
            return await parse(replay.body.chunks(replay.body.size))
        for upload, file in zip(uploads, spooled, strict=True):
            upload.stream = file
        return fields, files
