"""Errors that come after the response has ended, as from a background task.

If such an error reached the server, it would close the connection. By then the gateway may have
put another client's request on that. So the error is reported here, and goes no further.
"""

import inspect
import logging
import sys
from typing import Any

from .._asgi import App, Message, Receive, Scope, Send, in_thread
from .._reference.spool import logger

_SERVER_LOGGERS = ("uvicorn.error", "hypercorn.error")


async def call_keeping_connection(app: App, scope: Scope, receive: Receive, send: Send) -> None:
    has_ended = False
    # An app that is wrapped from outside is not in the scope yet, and calls its handler itself.
    outer_app = scope.get("app")

    async def send_and_note(message: Message) -> None:
        nonlocal has_ended
        await send(message)
        if message["type"] in ("http.response.body", "http.response.pathsend"):
            has_ended = not message.get("more_body", False)

    try:
        await app(scope, receive, send_and_note)
    except Exception as error:
        if not has_ended:
            raise
        _report(error)
        try:
            await _call_error_handler(outer_app, scope, error)
        except Exception as second:
            _report(second)


def _report(error: Exception) -> None:
    # Sentry also makes an event of the log line, and then drops that as a duplicate.
    if sentry := sys.modules.get("sentry_sdk"):
        sentry.capture_exception(error)
    in_use = (name for name in _SERVER_LOGGERS if name.partition(".")[0] in sys.modules)
    log = next(filter(logging.Logger.hasHandlers, map(logging.getLogger, in_use)), logger)
    log.error("Exception in ASGI application, after its response", exc_info=error)


async def _call_error_handler(app: Any, scope: Scope, error: Exception) -> None:
    """Starlette tells its handler for 500 of every error, even when it is too late to answer."""
    handlers = getattr(app, "exception_handlers", {})
    if "starlette" in sys.modules and (handler := handlers.get(Exception) or handlers.get(500)):
        from starlette.requests import Request

        # An async handler only makes its coroutine in that thread.
        outcome = await in_thread(handler, Request(scope), error)
        if inspect.isawaitable(outcome):
            await outcome
