"""Finds middleware that runs before ours, and so gets a manifest in place of the body."""

from .._asgi import Scope

ADD_IT_LAST = "Add SpoolgateMiddleware last, after all other middleware, so that it runs first."

_READS_NO_BODY = (
    "hypercorn.middleware.",
    "opentelemetry.",
    "sentry_sdk.",
    "starlette.middleware.",
    "uvicorn.",
    "werkzeug.middleware.proxy_fix",
)
_RUNS_APP_CODE = ("starlette.middleware.base", "starlette.middleware.authentication")


def middleware_outside(scope: Scope, ours: type) -> list[str]:
    """The names of those that might read a body. Only Starlette and FastAPI apps list theirs."""
    names: list[str] = []
    for entry in getattr(scope.get("app"), "user_middleware", ()):
        if isinstance(entry.cls, type) and issubclass(entry.cls, ours):
            return names
        module = getattr(entry.cls, "__module__", "")
        if module in _RUNS_APP_CODE or not module.startswith(_READS_NO_BODY):
            names.append(getattr(entry.cls, "__name__", type(entry.cls).__name__))
    return []


def wrappers_outside(outermost: object, ours: object) -> list[str]:
    """The first that might read a body, in an app that is wrapped by hand."""
    while outermost is not None and outermost is not ours:
        named = outermost if hasattr(outermost, "__name__") else type(outermost)
        if not str(named.__module__).startswith(_READS_NO_BODY):
            return [getattr(named, "__name__", "")]
        outermost = getattr(outermost, "app", None)
    return []
