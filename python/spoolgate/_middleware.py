"""The ASGI middleware: answers probes, and turns a manifest back into the client's request."""

import importlib.util
import os
from functools import partial

from ._asgi import (
    App,
    Message,
    Receive,
    Scope,
    Send,
    header_values,
    in_thread,
    remove_headers,
    respond,
)
from ._body.body_limit import AppBodyLimit
from ._body.replay import Replay
from ._body.state import SCOPE_KEY, RequestState
from ._errors import InvalidReferenceError
from ._handoff.handoff import (
    INCOMPLETE,
    MANIFEST_HEADERS,
    PROBE,
    SIGNATURE,
    STORE,
    Handoff,
    Reference,
    is_manifest_type,
)
from ._handoff.late_errors import call_keeping_connection
from ._handoff.order import middleware_outside
from ._handoff.own_address import bears_gateways_mark, came_through_proxy, telling_own_address
from ._handoff.tracers import describe_real_body
from ._reference.manifest import MAX_SIZE, TOO_LARGE, UNSIGNED
from ._reference.offer import OFFER, OFFER_HEADERS, OFFER_SIGNATURE
from ._reference.target import scope_has_target

_ACCEPTS = b"offer, repeat"
_GATEWAYS_EXPECT = b"spoolgate-expect"


class SpoolgateMiddleware:
    """Gives the app the uploads that the gateway spooled. Add it last, so that it runs first.

    `spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR`; uploads in an
    object store need only `SPOOLGATE_SECRET`. With `wrap_form=False`, Starlette's `Request.form`
    is left alone and parses the real bytes.
    """

    def __init__(
        self,
        app: App,
        spool_dir: str | os.PathLike[str] | None = None,
        *,
        wrap_form: bool = True,
    ) -> None:
        self.app = app
        self._handoff = Handoff(spool_dir)
        self._framework_app: object = None
        """Set by an adapter, since other middleware may hide it."""
        self._wrap_form = wrap_form and importlib.util.find_spec("starlette") is not None
        if self._wrap_form:
            from ._starlette import install_form_wrapper

            install_form_wrapper()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A mounted app may have the middleware too; the outer one has then done the work.
        if scope["type"] != "http" or SCOPE_KEY in scope:
            await self.app(scope, receive, send)
            return
        if came_through_proxy(scope) and (
            self._handoff.has_met_gateway or bears_gateways_mark(scope)
        ):
            send = telling_own_address(scope, send)
        if scope["method"] == "OPTIONS" and (nonces := header_values(scope, PROBE)):
            self._check_order(scope)
            await self._serve_probe(scope, receive, send, nonces[0])
        elif _claims_to_be_a_manifest(scope):
            self._check_order(scope)
            await self._serve_manifest(scope, receive, send)
        elif header_values(scope, OFFER) and (reference := self._take_offer(scope)):
            await self._serve_by_reference(scope, receive, send, reference)
        else:
            await self._call_app(scope, receive, send, replay=None)

    async def _serve_probe(self, scope: Scope, receive: Receive, send: Send, probe: bytes) -> None:
        if not (nonce := self._handoff.survey_nonce(probe)):
            headers = self._handoff.answer_probe(probe, _header(scope, STORE), _ACCEPTS)
            await respond(send, 204, headers)
            return
        from ._survey import survey

        AppBodyLimit(scope).exempt(MAX_SIZE)
        arrival = survey.Arrival.by_asgi(scope, self.app, self._framework_app)
        body = await in_thread(survey.answer, await _read_whole(receive), arrival)
        await respond(send, 200, self._handoff.survey_headers(nonce, body), body)

    async def _serve_manifest(self, scope: Scope, receive: Receive, send: Send) -> None:
        AppBodyLimit(scope).exempt(MAX_SIZE)
        signature = _header(scope, SIGNATURE)
        try:
            if not signature:
                raise InvalidReferenceError(UNSIGNED)
            body, has_target = await _read_whole(receive), partial(scope_has_target, scope)
            reference = self._handoff.take_manifest(body, signature, scope["method"], has_target)
        except InvalidReferenceError as error:
            await respond(send, 403, *self._handoff.refusal(error, signature))
        else:
            await self._serve_by_reference(scope, receive, send, reference)

    def _take_offer(self, scope: Scope) -> Reference | None:
        lines, signature = _header(scope, OFFER), _header(scope, OFFER_SIGNATURE)
        remove_headers(scope, *OFFER_HEADERS)
        has_target = partial(scope_has_target, scope)
        return self._handoff.take_offer(lines, signature, scope["method"], has_target)

    async def _serve_by_reference(
        self, scope: Scope, receive: Receive, send: Send, reference: Reference
    ) -> None:
        async def send_with_notes(message: Message) -> None:
            if message["type"] == "http.response.start" and (notes := reference.notes()):
                message = {**message, "headers": [*message.get("headers", ()), *notes]}
            await send(message)

        try:
            remove_headers(scope, *MANIFEST_HEADERS)
            scope["headers"] += reference.clients_headers()
            describe_real_body(reference.clients_headers(), reference.manifest.size)
            limit = AppBodyLimit(scope)
            limit.apply_to(reference.manifest.size)
            replay = Replay(reference.manifest, receive, limit)
            await self._call_app(scope, replay.receive, send_with_notes, replay)
        finally:
            reference.release()

    async def _call_app(
        self, scope: Scope, receive: Receive, send: Send, replay: Replay | None
    ) -> None:
        if header_values(scope, _GATEWAYS_EXPECT):
            remove_headers(scope, _GATEWAYS_EXPECT, b"expect")
        # The scope is not copied: outer middleware reads what the router writes into it.
        state = scope[SCOPE_KEY] = RequestState(
            self._wrap_form, replay.manifest if replay else None, replay
        )
        try:
            with self._handoff.spool.serving():
                if came_through_proxy(scope):
                    await call_keeping_connection(self.app, scope, receive, send)
                else:
                    await self.app(scope, receive, send)
        finally:
            scope.pop(SCOPE_KEY, None)
            await state.close()

    def _check_order(self, scope: Scope) -> None:
        self._handoff.check_order(middleware_outside(scope, SpoolgateMiddleware))


def _header(scope: Scope, name: bytes) -> bytes:
    return b",".join(header_values(scope, name))


def _claims_to_be_a_manifest(scope: Scope) -> bool:
    types = header_values(scope, b"content-type")
    return bool(header_values(scope, SIGNATURE)) or any(map(is_manifest_type, types))


async def _read_whole(receive: Receive) -> bytes:
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise InvalidReferenceError(INCOMPLETE)
        body += message.get("body", b"")
        if len(body) > MAX_SIZE:
            raise InvalidReferenceError(TOO_LARGE)
        if not message.get("more_body", False):
            return bytes(body)
