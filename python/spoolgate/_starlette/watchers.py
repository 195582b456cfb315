"""Finds out whether any code of the app's could see a request's body on its way to the parser.

A middleware sees the body by wrapping `receive`. Each wrapper below is known to pass the body on
unread, and is followed to the `receive` that it wraps. Any other counts as a watcher, so a change
in one of these libraries costs speed and never hides a body.
"""

from collections.abc import Callable
from typing import Any

from starlette.requests import Request

from .._asgi import Receive


def is_watched(request: Request, source: Receive) -> bool:
    try:
        reader: object = request.stream
        while reader != source:
            reader = _WRAPPED_BY[_definition(reader)](reader)
    except (AttributeError, KeyError, ValueError):
        return True
    return False


def _definition(function: Any) -> tuple[str, str]:
    """Not `__module__` and `__name__`, which `functools.wraps` takes from another function."""
    return function.__globals__["__name__"], function.__code__.co_name


def _variables(function: Any) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells}


def _enclosed_receive(function: Any) -> Any:
    return _variables(function)["receive"]


def _receive_of_owner(method: Any) -> Any:
    return method.__self__._receive


def _behind_call_next(function: Any) -> Any:
    variables = _variables(function)
    # Before Starlette 0.28, `BaseHTTPMiddleware` used the request's own `receive`.
    return variables.get("wrapped_receive") or variables["request"].receive


def _behind_opentelemetry(function: Any) -> Any:
    variables = _variables(function)
    # The app's hook is given each message.
    return None if variables["self"].client_request_hook else variables["receive"]


_WRAPPED_BY: dict[tuple[str, str], Callable[[Any], Any]] = {
    ("starlette.requests", "stream"): _receive_of_owner,
    ("starlette.middleware.base", "receive_or_disconnect"): _behind_call_next,
    ("starlette.middleware.base", "wrapped_receive"): lambda method: method.__self__.stream,
    # This one counts bytes, but it judges the restored Content-Length first.
    ("starlette.middleware.body_limit", "receive_with_limit"): _receive_of_owner,
    ("fastapi.telemetry._asgi", "wrapped_receive"): _enclosed_receive,
    ("sentry_sdk.integrations.starlette", "_sentry_receive"): _enclosed_receive,
    ("opentelemetry.instrumentation.asgi", "otel_receive"): _behind_opentelemetry,
}
