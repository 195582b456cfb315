"""The ASGI middleware: answers probes, and turns a manifest back into the client's request."""

import importlib.util
import json
import os

from ._asgi import App, Receive, Scope, Send, header_values, remove_headers, respond
from ._errors import InvalidReferenceError, SignatureError
from ._reference.manifest import (
    MAX_SIZE,
    MEDIA_TYPE,
    REDIRECTED,
    TOO_LARGE,
    UNSIGNED,
    Manifest,
    take_lease,
    verify,
)
from ._reference.offer import confirming, is_offer, take_offer
from ._reference.spool import Lease, SetupError, Spool, logger
from ._reference.target import scope_has_target
from ._request.body_limit import AppBodyLimit
from ._request.late_errors import call_keeping_connection
from ._request.order import ADD_IT_LAST, middleware_outside
from ._request.own_address import came_through_gateway, telling_own_address
from ._request.replay import Replay
from ._request.state import SCOPE_KEY, RequestState

_PROBE = b"spoolgate-probe"
_ACCEPTS = (b"spoolgate-accept", b"offer, repeat")
_STORE = b"spoolgate-store"
_SIGNATURE = b"spoolgate-signature"
_GATEWAYS_EXPECT = b"spoolgate-expect"

_WRONG_SECRET = (
    "A manifest's signature does not match this app's secret. Unless the manifest was forged, the "
    "gateway has another secret: give both the same SPOOLGATE_SECRET, or unset it for both and "
    "point spool_dir at the gateway's spool."
)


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
        self._spool = Spool(spool_dir)
        self._spool.make_default()
        self._warned: set[str] = set()
        self._wrap_form = wrap_form and importlib.util.find_spec("starlette") is not None
        if self._wrap_form:
            from ._starlette import install_form_wrapper

            install_form_wrapper()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A mounted app may have the middleware too; the outer one has then done the work.
        if scope["type"] != "http" or SCOPE_KEY in scope:
            await self.app(scope, receive, send)
            return
        if came_through_gateway(scope):
            send = telling_own_address(scope, send)
        if scope["method"] == "OPTIONS" and (nonces := header_values(scope, _PROBE)):
            self._check_order(scope)
            await self._answer_probe(nonces[0], b",".join(header_values(scope, _STORE)), send)
        elif _claims_to_be_a_manifest(scope):
            self._check_order(scope)
            await self._serve_manifest(scope, receive, send)
        elif is_offer(scope):
            await self._serve_offer(scope, receive, send)
        else:
            await self._call_app(scope, receive, send, replay=None)

    async def _answer_probe(self, nonce: bytes, store: bytes, send: Send) -> None:
        report = []
        try:
            report = self._spool.report(nonce)
            answer = self._spool.answer_probe(nonce, store)
        except SetupError as error:
            self._warn_once(f"{error} Until then, uploads are copied to the app.")
            answer = None
        await respond(send, 204, [(_PROBE, answer), _ACCEPTS] if answer else report)

    async def _serve_manifest(self, scope: Scope, receive: Receive, send: Send) -> None:
        AppBodyLimit(scope).exempt(MAX_SIZE)
        signature = b",".join(header_values(scope, _SIGNATURE))
        try:
            if not signature:
                raise InvalidReferenceError(UNSIGNED)
            body = await _read_manifest(receive)
            manifest, lease = self._accept(scope, body, signature)
        except SetupError as error:
            self._warn_once(f"{error} Until then, manifests are refused.")
            await _refuse(send, signature, "The app is not set up to use the spool; see its log.")
        except InvalidReferenceError as error:
            await _refuse(send, signature, str(error))
        else:
            await self._serve_by_reference(scope, receive, send, manifest, lease)

    async def _serve_offer(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            manifest, lease = self._accept(scope, *take_offer(scope))
        except SetupError as error:
            self._warn_once(f"{error} Until then, uploads are copied to the app.")
        except InvalidReferenceError:
            pass  # The request is the client's own, so it can still be served.
        else:
            await self._serve_by_reference(scope, receive, confirming(send), manifest, lease)
            return
        await self._call_app(scope, receive, send, replay=None)

    def _accept(self, scope: Scope, body: bytes, signature: bytes) -> tuple[Manifest, Lease | None]:
        try:
            manifest = verify(self._spool, body, signature)
        except SignatureError:
            self._warn_once(_WRONG_SECRET)
            raise
        if manifest.method != scope["method"] or not scope_has_target(scope, manifest.target):
            raise InvalidReferenceError(REDIRECTED)
        return manifest, take_lease(manifest)

    async def _serve_by_reference(
        self, scope: Scope, receive: Receive, send: Send, manifest: Manifest, lease: Lease | None
    ) -> None:
        try:
            _restore_headers(scope, manifest)
            limit = AppBodyLimit(scope)
            limit.apply_to(manifest.size)
            replay = Replay(manifest, receive, limit)
            await self._call_app(scope, replay.receive, send, replay)
        finally:
            if lease is not None:
                lease.release()

    async def _call_app(
        self, scope: Scope, receive: Receive, send: Send, replay: Replay | None
    ) -> None:
        if header_values(scope, _GATEWAYS_EXPECT):
            remove_headers(scope, _GATEWAYS_EXPECT, b"expect")
        # The scope is not copied: outer middleware reads what the router writes into it.
        state = scope[SCOPE_KEY] = RequestState(self._wrap_form, replay)
        try:
            with self._spool.serving():
                if came_through_gateway(scope):
                    await call_keeping_connection(self.app, scope, receive, send)
                else:
                    await self.app(scope, receive, send)
        finally:
            scope.pop(SCOPE_KEY, None)
            await state.close()

    def _check_order(self, scope: Scope) -> None:
        if names := middleware_outside(scope, SpoolgateMiddleware):
            self._warn_once(
                f"Other middleware runs first ({', '.join(names)}). If it reads or limits request "
                f"bodies, it gets a manifest in place of each large upload. {ADD_IT_LAST}"
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("spoolgate: %s", message)


def _claims_to_be_a_manifest(scope: Scope) -> bool:
    return bool(header_values(scope, _SIGNATURE)) or any(
        value.partition(b";")[0].strip().lower() == MEDIA_TYPE
        for value in header_values(scope, b"content-type")
    )


async def _read_manifest(receive: Receive) -> bytes:
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise InvalidReferenceError("The manifest is incomplete.")
        body += message.get("body", b"")
        if len(body) > MAX_SIZE:
            raise InvalidReferenceError(TOO_LARGE)
        if not message.get("more_body", False):
            break
    if not body:
        raise SetupError(f"Other middleware has consumed a manifest. {ADD_IT_LAST}")
    return bytes(body)


def _restore_headers(scope: Scope, manifest: Manifest) -> None:
    remove_headers(scope, b"content-type", b"content-length", b"transfer-encoding", _SIGNATURE)
    if manifest.content_type is not None:
        scope["headers"].append((b"content-type", manifest.content_type.encode("latin-1")))
    scope["headers"].append((b"content-length", b"%d" % manifest.size))


async def _refuse(send: Send, signature: bytes, detail: str) -> None:
    problem = {"status": 403, "title": "Forbidden", "code": "invalid_reference", "detail": detail}
    body = json.dumps(problem).encode()
    headers = [
        (b"content-type", b"application/problem+json"),
        (b"content-length", b"%d" % len(body)),
        (b"spoolgate-refused", signature),
    ]
    await respond(send, 403, headers, body)
