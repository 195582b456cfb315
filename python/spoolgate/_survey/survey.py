"""The answer to the doctor's question. `docs/reference/manifest.md` describes both."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from .._asgi import Scope
from .._reference.spool import logger
from . import routers, samples

# The doctor waits for five seconds, and this worker has clients to serve.
_SECONDS = 3
_UPLOADS = ("POST", "PUT", "PATCH")


@dataclass
class Arrival:
    """How the question has reached the middleware."""

    apps: list[Any]
    """The first that has a router is surveyed."""
    scheme: str
    root_path: str
    path: str | None
    """With the root path. None if that may be a mount's prefix."""
    is_asgi: bool

    @classmethod
    def by_asgi(cls, scope: Scope, *apps: Any) -> "Arrival":
        # In a mounted app, Starlette's scope has the outermost router and root path.
        outer = [scope.get("router"), scope.get("litestar_app"), scope.get("app")]
        root = scope.get("app_root_path", scope.get("root_path", ""))
        # A FastAPI that is wrapped from outside has not yet put its own into the scope.
        own = getattr(apps[0], "root_path", None)
        root = own if own and isinstance(own, str) and not any(outer) else root
        # Litestar has already taken the root path off `path`.
        path = unquote(scope["raw_path"].decode("latin-1")) if scope.get("raw_path") else None
        return cls([*outer, *apps], scope.get("scheme", "http"), root, path, is_asgi=True)

    @classmethod
    def by_wsgi(cls, environ: dict[str, Any], *apps: Any) -> "Arrival":
        root = environ.get("SCRIPT_NAME", "")
        path = root + environ.get("PATH_INFO", "") if root == os.getenv("SCRIPT_NAME") else None
        return cls([*apps], environ["wsgi.url_scheme"], root, path, is_asgi=False)


def answer(question: bytes, arrival: Arrival) -> bytes:
    asked = json.loads(question)
    router = next(filter(None, map(routers.find, arrival.apps)), None)
    root, is_https = arrival.root_path, arrival.scheme == "https"
    if isinstance(router, routers.Django):
        from django.conf import settings

        root = (arrival.is_asgi and settings.FORCE_SCRIPT_NAME) or root
        is_https |= settings.SECURE_PROXY_SSL_HEADER == ("HTTP_X_FORWARDED_PROTO", "https")
    root = root.rstrip("/")
    search = _Search(router, asked["methods"]) if router else None
    gap = None if search else "has a router that the middleware does not know"
    try:
        if search:
            search.run([_without(root, pattern) for pattern in asked["patterns"]])
    except TimeoutError:
        gap = f"has more endpoints than could be tried in {_SECONDS} seconds"
    except Exception:
        logger.exception("spoolgate: The app's endpoints could not be listed.")
        gap = "could not list all its endpoints; see its log"
    survey = {
        "is_https": is_https,
        "root_path": root,
        # Under `uvicorn --root-path` the server adds what the app takes off.
        "strips_root": arrival.path == asked["path"],
        "gap": gap,
        "endpoints": search.endpoints() if search else [],
    }
    return json.dumps(survey).encode()


def _without(root: str, pattern: str) -> str:
    return (pattern.removeprefix(root) or "/") if f"{pattern}/".startswith(f"{root}/") else pattern


class _Search:
    def __init__(self, router: routers.Router, methods: list[str]) -> None:
        self._methods = dict.fromkeys([*_UPLOADS, "GET", "DELETE", *methods])
        self._router, self._deadline = router, time.monotonic() + _SECONDS
        self._tried: dict[str, set[routers.Endpoint]] = {}
        self._requests: dict[tuple[routers.Endpoint, str], list[tuple[str, str]]] = {}

    def run(self, patterns: list[str]) -> None:
        shapes = list(dict.fromkeys(self._router.shapes()))
        fitting = [it for pattern in patterns for it in samples.under_template(pattern, shapes)]
        ruled = set(self._try(fitting))
        # FastAPI and Ninja may turn the first value down, and take another.
        if routers.UNKNOWN in ruled:
            others = (samples.with_other_values(it) for it in fitting)
            ruled.update(*map(self._try, others))
        ruled.discard(routers.UNKNOWN)
        # Only an endpoint that has rules can be reached without them.
        ours = [shape for shape in [*shapes, *fitting] if self._may_lead_to(ruled, shape)]
        for vary in (samples.with_other_values, samples.with_other_spelling):
            for shape in ours:
                self._try(vary(shape))

    def _may_lead_to(self, ruled: set[routers.Endpoint], shape: str) -> bool:
        found = set(self._try([shape]))
        if found == {routers.UNKNOWN}:
            found.update(self._try(samples.with_other_values(shape)))
        return not ruled.isdisjoint(found)

    def _try(self, shapes: Iterable[str]) -> list[routers.Endpoint]:
        paths = [path for path in map(samples.plain, shapes) if path.startswith("/")]
        for path in paths:
            if path not in self._tried:
                self._tried[path] = set(self._resolve(path))
        return [endpoint for path in paths for endpoint in self._tried[path]]

    def _resolve(self, path: str) -> Iterator[routers.Endpoint]:
        if time.monotonic() > self._deadline:
            raise TimeoutError
        for method in self._methods:
            for endpoint in self._router.resolve(method, path):
                # A view that also serves its form has no need of its rules for that.
                kind = "upload" if method in _UPLOADS else method
                self._requests.setdefault((endpoint, kind), []).append((method, quote(path)))
                yield endpoint

    def endpoints(self) -> list[dict[str, object]]:
        found = self._requests.items()
        return [{"name": endpoint.name, "requests": requests} for (endpoint, _), requests in found]
