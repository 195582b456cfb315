"""Litestar: `plugins=[SpoolgatePlugin()]`.

Litestar parses a form once for all the `Request` objects of a scope. So a second `Request` parses
the markers, and whoever asks for the form later gets that result, with the spooled files in it.
"""

# An older Litestar lacks what is imported here, so the check comes first.
# ruff: noqa: E402

import os
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from ._versions import require

require("Litestar")

from litestar import Request
from litestar.config.app import AppConfig
from litestar.datastructures import FormMultiDict, UploadFile
from litestar.enums import RequestEncodingType
from litestar.exceptions import HTTPException
from litestar.plugins import InitPluginProtocol, ReceiveRoutePlugin
from litestar.routes import BaseRoute, HTTPRoute

from ._asgi import Message, Receive
from ._body.body import Body
from ._body.consume import consume
from ._body.markers import Markers
from ._body.state import RequestState
from ._middleware import SpoolgateMiddleware

__all__ = ["SpoolgatePlugin"]


class SpoolgatePlugin(InitPluginProtocol, ReceiveRoutePlugin):
    """Gives the app the uploads that the gateway spooled.

    `spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR`.
    """

    def __init__(self, spool_dir: str | os.PathLike[str] | None = None) -> None:
        self._spool_dir = spool_dir

    def on_app_init(self, app_config: AppConfig) -> AppConfig:
        middleware: Any = partial(SpoolgateMiddleware, spool_dir=self._spool_dir)
        app_config.middleware = [middleware, *app_config.middleware]
        app_config.request_class = _extend(app_config.request_class or Request)
        return app_config

    def receive_route(self, route: BaseRoute) -> None:
        """A `data` argument is filled without `Request.form`, so a last guard does the work."""
        if not isinstance(route, HTTPRoute):
            return
        for handler, arguments in route.route_handler_map.values():
            media_type, field = arguments.expected_form_data or (None, None)
            if field and media_type == RequestEncodingType.MULTI_PART:
                limit = getattr(field.kwarg_definition, "multipart_form_part_limit", None)
                handler.resolve_guards().append(partial(_guard, limit))


async def _guard(part_limit: int | None, request: Any, _handler: object) -> None:
    await _prepare_form(request, part_limit)


def _extend(base: Any) -> Any:
    async def form(self: Any) -> Any:
        await _prepare_form(self, None)
        return await base.form(self)

    return type(base.__name__, (base,), {"form": form, "__slots__": ()})


async def _prepare_form(request: Any, part_limit: int | None) -> None:
    """Anything unusual is left to Litestar, which then parses the real bytes or refuses them."""
    scope, receive = request.scope, request.receive
    replay = RequestState.of(scope).replay
    if (
        replay is None
        or not (replay.is_unread and replay.manifest.multipart)
        or (part_limit is not None and len(replay.manifest.parts) > part_limit)
        or type(request).stream is not Request.stream
    ):
        return
    markers = Markers(replay.manifest)
    try:
        # A parse cannot be undone, so the first is a trial with a state of its own.
        trial = await _parse(markers, {**scope, "state": {}}, receive)
    except (HTTPException, LookupError, ValueError):
        return
    is_read_alike = markers.find(upload.file for upload in _uploads(trial)) is not None
    await trial.close()
    if not is_read_alike:
        return

    stream = Request[Any, Any, Any](scope, receive).stream()
    changed = await consume(stream, replay, watched=receive != replay.receive)
    # A `before_request` hook runs after the guards, and may still ask for the body.
    request.receive = _receiving(changed or replay.body.chunks(replay.body.size), receive)
    if changed is None:
        uploads = _uploads(await _parse(markers, scope, receive))
        spooled: Any = markers.exchange([upload.file for upload in uploads])
        for upload, file in zip(uploads, spooled, strict=True):
            upload.file = file


async def _parse(markers: Markers, scope: Any, receive: Receive) -> FormMultiDict:
    marked: Any = _receiving(Body([markers.body]).chunks(len(markers.body)), receive)
    return await Request[Any, Any, Any](scope, marked).form()


def _uploads(form: FormMultiDict) -> list[UploadFile]:
    return [value for _, value in form.multi_items() if isinstance(value, UploadFile)]


def _receiving(chunks: AsyncIterator[bytes], afterwards: Receive) -> Receive:
    has_ended = False

    async def receive() -> Message:
        nonlocal has_ended
        if has_ended:
            return await afterwards()
        chunk = await anext(chunks, None)
        has_ended = chunk is None
        return {"type": "http.request", "body": chunk or b"", "more_body": not has_ended}

    return receive
