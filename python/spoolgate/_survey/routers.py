"""Each framework's router behind one interface. A framework is imported only if it is in use."""

import inspect
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, Protocol

from .samples import joined, of_regex, of_template

_MOST_LAYERS = 50
_MOST_LANGUAGES = 16


class Endpoint(NamedTuple):
    key: Hashable
    name: str | None
    """None if the requests that lead here need not all run the same code."""


UNKNOWN = Endpoint(None, None)


class Router(Protocol):
    def shapes(self) -> Iterable[str]:
        """At least one for each endpoint, as far as its pattern can be understood."""

    def resolve(self, method: str, path: str) -> Iterable[Endpoint]:
        """Where a request leads, on any host. No view runs."""


def find(app: Any) -> Router | None:
    """The router of an app, through the middleware around it."""
    for _ in range(_MOST_LAYERS):
        app = getattr(app, "__self__", app)
        packages = {cls.__module__.partition(".")[0] for cls in type(app).__mro__}
        if "django" in packages:
            return Django()
        if "litestar" in packages and hasattr(app, "asgi_router"):
            return _Litestar(app)
        if packages & {"flask", "quart"} and hasattr(app, "url_map"):
            return _Werkzeug(app)
        if "werkzeug" in packages and hasattr(app, "mounts"):
            return _Dispatcher(app)
        if "starlette" in packages and hasattr(app, "routes"):
            return _Starlette(app.routes)
        names = ("app", "application", "wsgi_application", "__wrapped__")
        app = next((getattr(app, name) for name in names if hasattr(app, name)), None)
    return None


def _endpoint(code: Any, *details: Hashable) -> Endpoint:
    named = code if hasattr(code, "__name__") else type(code)
    key = code if isinstance(code, Hashable) else id(code)
    return Endpoint((key, *details), f"{named.__module__}.{named.__name__}")


def _of_class(view: Any, action: str, *details: Hashable) -> Endpoint:
    """A class has an endpoint for each function that handles a method."""
    return _endpoint(view, getattr(view, action, None), *details)


class _Opaque:
    def shapes(self) -> Iterable[str]:
        return ["/"]

    def resolve(self, method: str, path: str) -> Iterable[Endpoint]:
        return [UNKNOWN]


class _Starlette:
    def __init__(self, routes: Any) -> None:
        with suppress(ImportError):
            # The releases that have this keep an included router's routes inside one entry.
            from fastapi.routing import iter_route_contexts

            routes = iter_route_contexts(routes)
        self._routes: list[tuple[Any, re.Pattern[str] | None, Router | None]] = []
        self._sockets: list[re.Pattern[str]] = []
        for route in routes:
            kinds = {cls.__name__ for cls in type(getattr(route, "original_route", route)).__mro__}
            if kinds & {"Mount", "Host"}:
                inner = _Starlette(route.routes) if route.routes else find(route.app) or _Opaque()
                self._routes.append((route, route.path_regex if "Mount" in kinds else None, inner))
            elif "Route" in kinds:
                self._routes.append((route, route.path_regex, None))
            elif "WebSocketRoute" in kinds:
                self._sockets.append(route.path_regex)

    def shapes(self) -> Iterator[str]:
        yield from (shape for socket in self._sockets for shape in of_regex(socket.pattern))
        for _, regex, inner in self._routes:
            own = of_regex(regex.pattern.partition("/(?P<path>")[0]) if regex else [""]
            if inner is not None:
                yield from (start + rest for rest in inner.shapes() for start in own)
            elif regex is not None:
                yield from of_regex(regex.pattern)

    def resolve(self, method: str, path: str) -> Iterator[Endpoint]:
        if method == "GET" and any(socket.match(path) for socket in self._sockets):
            yield UNKNOWN
        for route, regex, inner in self._routes:
            if regex is None:
                yield from inner.resolve(method, path) if inner else ()
            elif not (match := regex.match(path)):
                continue
            elif inner is not None:
                yield from inner.resolve(method, "/" + match["path"])
                return
            elif not route.methods or method in route.methods:
                yield from self._of_route(route, method, match.groupdict())
                return

    def _of_route(self, route: Any, method: str, texts: dict[str, str]) -> Iterator[Endpoint]:
        values = {name: route.param_convertors[name].convert(it) for name, it in texts.items()}
        if not _validates(getattr(route, "dependant", None), values):
            yield UNKNOWN
        elif not hasattr(route.endpoint, "dispatch"):
            yield _endpoint(route.endpoint)
        elif hasattr(route.endpoint, method.lower()):
            yield _of_class(route.endpoint, method.lower())


def _validates(dependant: Any, values: dict[str, Any]) -> bool:
    """FastAPI routes by the path alone, and then checks each parameter against its annotation."""
    if dependant is None:
        return True
    fields = (field for field in dependant.path_params if field.alias in values)
    if any(field.validate(values[field.alias], {}, loc=("path",))[1] for field in fields):
        return False
    return all(_validates(each, values) for each in dependant.dependencies)


class _Werkzeug:
    def __init__(self, app: Any) -> None:
        self._app, self._rules = app, list(app.url_map.iter_rules())
        domains = {re.sub("<[^>]*>", "1", it.host or it.subdomain or "") for it in self._rules}
        self._adapters = [
            app.url_map.bind(domain)
            if app.url_map.host_matching
            else app.url_map.bind("localhost", subdomain=domain)
            for domain in sorted(domains)
        ]

    def shapes(self) -> Iterator[str]:
        for rule in self._rules:
            pieces = re.split(r"<(?:[^>]*:)?(\w+)>", rule.rule)
            choices = [
                of_regex(rule._converters[piece].regex) if index % 2 else [piece]
                for index, piece in enumerate(pieces)
            ]
            yield from joined(*choices)

    def resolve(self, method: str, path: str) -> Iterator[Endpoint]:
        from werkzeug.exceptions import HTTPException
        from werkzeug.routing import WebsocketMismatch

        for adapter in self._adapters:
            try:
                view = self._app.view_functions.get(adapter.match(path, method)[0])
            except WebsocketMismatch:
                view = None
            except HTTPException:
                continue
            except Exception:  # A converter of the app's own may need a request or a database.
                view = None
            if hasattr(getattr(view, "view_class", None), method.lower()):
                yield _of_class(view.view_class, method.lower(), view)
            else:
                yield _endpoint(view) if view else UNKNOWN


class _Dispatcher:
    def __init__(self, dispatcher: Any) -> None:
        apps = {"": dispatcher.app, **dispatcher.mounts}
        self._routers = {prefix: find(app) or _Opaque() for prefix, app in apps.items()}

    def shapes(self) -> Iterator[str]:
        for prefix, router in self._routers.items():
            yield from (prefix + shape for shape in router.shapes())

    def resolve(self, method: str, path: str) -> Iterable[Endpoint]:
        prefix = max((it for it in self._routers if f"{path}/".startswith(f"{it}/")), key=len)
        return self._routers[prefix].resolve(method, path.removeprefix(prefix) or "/")


class _Litestar:
    def __init__(self, app: Any) -> None:
        self._app = app

    def shapes(self) -> Iterable[str]:
        return [of_template(route.path) for route in self._app.routes]

    def resolve(self, method: str, path: str) -> Iterator[Endpoint]:
        from litestar.exceptions import HTTPException
        from litestar.utils import normalize_path

        # A WebSocket has no method.
        for each in [method, None] if method == "GET" else [method]:
            with suppress(HTTPException):
                handler = self._app.asgi_router.handle_routing(normalize_path(path), each)[1]
                code = getattr(handler.fn, "func", handler.fn)
                yield _endpoint(code) if hasattr(handler, "http_methods") else UNKNOWN


class Django:
    def __init__(self) -> None:
        self._match = cache(self._match_afresh)

    def shapes(self) -> Iterable[str]:
        from django.urls import get_resolver

        return self._shapes_of(get_resolver())

    def _shapes_of(self, entry: Any) -> list[str]:
        from django.conf import settings
        from django.urls import LocalePrefixPattern
        from django.utils import translation

        def shapes() -> list[str]:
            own = of_regex(entry.pattern.regex.pattern)
            if not hasattr(entry, "url_patterns"):
                return own
            rests = [rest for each in entry.url_patterns for rest in self._shapes_of(each)]
            return [start + rest for start in own for rest in rests]

        if not isinstance(entry.pattern, LocalePrefixPattern):
            return shapes()
        found = []
        for code in [settings.LANGUAGE_CODE, *dict(settings.LANGUAGES)][:_MOST_LANGUAGES]:
            with translation.override(code):
                found += shapes()
        return found

    def _match_afresh(self, path: str) -> Any:
        from django.conf import settings
        from django.urls import Resolver404, resolve
        from django.utils import translation

        language = translation.get_language_from_path(path) or settings.LANGUAGE_CODE
        with translation.override(language), suppress(Resolver404):
            return resolve(path)
        return None

    def resolve(self, method: str, path: str) -> Iterator[Endpoint]:
        if (match := self._match(path)) is None:
            return
        view, action = match.func, method.lower()
        if view.__module__.startswith("ninja.operation"):
            yield from _of_ninja(view, method, match.kwargs)
            return
        cls = getattr(view, "view_class", None) or getattr(view, "cls", None)
        if cls is None:
            # A function does not say which methods it takes, and only a POST has `request.FILES`.
            yield _endpoint(view, method) if method == "POST" else UNKNOWN
            return
        if actions := getattr(view, "actions", None):
            # The REST framework's PATCH is its PUT with fewer required fields.
            action = actions.get(action, "").replace("partial_update", "update")
        if hasattr(cls, action):
            options = getattr(view, "view_initkwargs", None) or getattr(view, "initkwargs", {})
            yield _of_class(cls, action, repr(options))


def _of_ninja(view: Any, method: str, values: dict[str, Any]) -> Iterator[Endpoint]:
    """One view serves all the operations at a path, and each checks the parameters itself."""
    owner = getattr(view, "__self__", None) or inspect.getclosurevars(view).nonlocals.get("self")
    for operation in getattr(owner, "operations", ()):
        if method in operation.methods:
            try:
                for model in operation.models:
                    if model.__ninja_param_source__ == "path":
                        model.resolve(None, operation.api, values)
            except ValueError:
                yield UNKNOWN
            else:
                yield _endpoint(operation.view_func)
