"""The WSGI middleware: answers probes, and turns a manifest back into the client's request."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from ._asgi import Headers
from ._body.body import Body
from ._body.reader import BodyReader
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
from ._handoff.tracers import describe_real_body
from ._reference.manifest import MAX_SIZE, TOO_LARGE, UNSIGNED
from ._reference.offer import OFFER, OFFER_HEADERS, OFFER_SIGNATURE, TAKEN
from ._reference.target import environ_has_target

Environ = dict[str, Any]
StartResponse = Callable[..., Any]
WSGIApp = Callable[[Environ, StartResponse], Iterable[bytes]]


class SpoolgateWSGIMiddleware:
    """Gives a WSGI app the client's exact bytes, read from the spool. Make it the outermost layer.

    `spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR`; uploads in an
    object store need only `SPOOLGATE_SECRET`.
    """

    def __init__(self, app: WSGIApp, spool_dir: str | os.PathLike[str] | None = None) -> None:
        self.app = app
        self._handoff = Handoff(spool_dir)
        self._framework_app: object = None
        """Set by an adapter, since other middleware may hide it."""

    def __call__(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        # A mounted app may have the middleware too; the outer one has then done the work.
        if SCOPE_KEY in environ:
            return self.app(environ, start_response)
        if environ["REQUEST_METHOD"] == "OPTIONS" and _key(PROBE) in environ:
            self._handoff.check_order()
            return self._serve_probe(environ, start_response)
        if _key(SIGNATURE) in environ or is_manifest_type(_header(environ, b"content-type")):
            self._handoff.check_order()
            return self._serve_manifest(environ, start_response)
        if _key(OFFER) in environ and (reference := self._take_offer(environ)):
            return self._serve_by_reference(environ, start_response, reference)
        with self._handoff.spool.serving():
            return self.app(environ, start_response)

    def _serve_probe(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        probe = _header(environ, PROBE)
        if not (nonce := self._handoff.survey_nonce(probe)):
            accepts = b"offer" if _early_confirmation(environ) else b""
            headers = self._handoff.answer_probe(probe, _header(environ, STORE), accepts)
            start_response("204 No Content", _as_text(headers))
            return []
        from ._survey import survey

        arrival = survey.Arrival.by_wsgi(environ, self.app, self._framework_app)
        body = survey.answer(_read_whole(environ), arrival)
        start_response("200 OK", _as_text(self._handoff.survey_headers(nonce, body)))
        return [body]

    def _serve_manifest(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        signature, method = _header(environ, SIGNATURE), environ["REQUEST_METHOD"]
        try:
            if not signature:
                raise InvalidReferenceError(UNSIGNED)
            body, has_target = _read_whole(environ), partial(environ_has_target, environ)
            reference = self._handoff.take_manifest(body, signature, method, has_target)
        except InvalidReferenceError as error:
            headers, problem = self._handoff.refusal(error, signature)
            start_response("403 Forbidden", _as_text(headers))
            return [problem]
        return self._serve_by_reference(environ, start_response, reference)

    def _take_offer(self, environ: Environ) -> Reference | None:
        lines, signature = _header(environ, OFFER), _header(environ, OFFER_SIGNATURE)
        _remove_headers(environ, OFFER_HEADERS)
        method, has_target = environ["REQUEST_METHOD"], partial(environ_has_target, environ)
        reference = self._handoff.take_offer(lines, signature, method, has_target)
        if reference and (confirm := _early_confirmation(environ)):
            with suppress(OSError):  # The response will meet the same error.
                confirm()
        return reference

    def _serve_by_reference(
        self, environ: Environ, start_response: StartResponse, reference: Reference
    ) -> Iterable[bytes]:
        def start_with_notes(
            status: str, headers: list[tuple[str, str]], *error: Any, **named: Any
        ) -> Any:
            return start_response(status, [*headers, *_as_text(reference.notes())], *error, **named)

        with ExitStack() as cleanup:
            cleanup.callback(reference.release)
            _remove_headers(environ, MANIFEST_HEADERS)
            for name, value in reference.clients_headers():
                environ[_key(name)] = value.decode("latin-1")
            describe_real_body(reference.clients_headers(), reference.manifest.size)
            reader = environ["wsgi.input"] = BodyReader(Body.of(reference.manifest))
            state = environ[SCOPE_KEY] = RequestState(manifest=reference.manifest, reader=reader)
            cleanup.callback(state.clean_up)
            cleanup.callback(environ.pop, SCOPE_KEY, None)
            with self._handoff.spool.serving():
                chunks = self.app(environ, start_with_notes)
            if hasattr(chunks, "close"):
                cleanup.callback(chunks.close)
            return _Response(chunks, cleanup.pop_all().close)


class _Response:
    """The app's response. The files last until the server closes it."""

    def __init__(self, chunks: Iterable[bytes], close: Callable[[], None]) -> None:
        self._chunks = chunks
        self.close = close

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._chunks)


def _early_confirmation(environ: Environ) -> Callable[[], object] | None:
    """A way to tell the gateway, before the view runs, not to send the body of an offer.

    WSGI servers ask for the body before they call the app. If it came, they would close the
    connection with it unread, and the reset could cut the response short.
    """
    if send_hints := environ.get("wsgi.early_hints"):
        return partial(send_hints, _as_text([TAKEN]))
    connection = environ.get("gunicorn.socket") or environ.get("werkzeug.socket")
    if connection and environ.get("SERVER_PROTOCOL") == "HTTP/1.1":
        return partial(connection.sendall, b"HTTP/1.1 103 Early Hints\r\n%b: %b\r\n\r\n" % TAKEN)
    return None


def _read_whole(environ: Environ) -> bytes:
    length = _header(environ, b"content-length")
    if not (length.isdigit() and len(length) < 20):
        raise InvalidReferenceError("The manifest has no Content-Length.")
    if (size := int(length)) > MAX_SIZE:
        raise InvalidReferenceError(TOO_LARGE)
    body = bytearray()
    while len(body) < size and (chunk := environ["wsgi.input"].read(size - len(body))):
        body += chunk
    if 0 < len(body) < size:
        raise InvalidReferenceError(INCOMPLETE)
    return bytes(body)


def _key(header: bytes) -> str:
    name = header.decode().upper().replace("-", "_")
    return name if name in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{name}"


def _header(environ: Environ, name: bytes) -> bytes:
    return str(environ.get(_key(name), "")).encode("latin-1", "replace")


def _remove_headers(environ: Environ, names: Iterable[bytes]) -> None:
    for key in map(_key, names):
        environ.pop(key, None)
        environ.pop(f"HTTP_{key}", None)  # Some servers have the type and the length twice.


def _as_text(headers: Headers) -> list[tuple[str, str]]:
    return [(name.decode(), value.decode("latin-1")) for name, value in headers]
