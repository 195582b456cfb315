"""In each framework, `/up`, `/users/<int>/avatar` and `/twice`, whose view is at `/again` too.

The other endpoints show what is special about the framework's router.
"""

import os
from uuid import UUID

from spoolgate import SpoolgateMiddleware


def fastapi(wrap=None):
    from fastapi import APIRouter, FastAPI

    app = FastAPI(root_path=os.environ.get("ROOT", ""))
    router, mounted = APIRouter(prefix="/v1"), FastAPI()

    @app.post("/up")
    def up(): ...

    @app.post("/users/{id}/avatar")
    def avatar(id: int): ...

    @app.post("/twice")
    @app.post("/again")
    def twice(): ...

    @app.post("/named/{id}")
    def named(id: str): ...

    @app.post("/new/{id}")
    @app.post("/old/{id}")
    def by_uuid(id: UUID): ...

    @router.api_route("/either", methods=["POST", "PUT"])
    def either(): ...

    @mounted.post("/in")
    def inside(): ...

    @app.api_route("/dav", methods=["PROPFIND"])
    def dav(): ...

    @router.websocket("/socket")
    async def socket(): ...

    app.include_router(router)
    app.mount("/one", mounted)
    app.mount("/two", mounted)
    app.mount("/opaque", lambda scope, receive, send: None)
    if wrap == "outside":
        return SpoolgateMiddleware(app)
    (mounted if wrap == "mounted" else app).add_middleware(SpoolgateMiddleware)
    return app


def wrapped_fastapi():
    return fastapi("outside")


def mounted_fastapi():
    return fastapi("mounted")


def starlette():
    from starlette.applications import Starlette
    from starlette.endpoints import HTTPEndpoint
    from starlette.routing import Mount, Route

    def twice(request): ...

    class Up(HTTPEndpoint):
        def post(self, request): ...
        def put(self, request): ...

    avatar = Route("/avatar", lambda request: None, methods=["POST"])
    routes = [Route(path, twice, methods=["POST"]) for path in ("/twice", "/again")]
    app = Starlette(routes=[Route("/up", Up), Mount("/users/{id:int}", routes=[avatar]), *routes])
    app.add_middleware(SpoolgateMiddleware)
    return app


def _with_werkzeug_routes(app):
    @app.route("/up", methods=["GET", "POST"])
    def up(): ...

    @app.post("/users/<int:id>/avatar")
    def avatar(id): ...

    @app.post("/twice")
    @app.post("/again")
    def twice(): ...

    @app.post("/<any(en,de):language>/form")
    def form(language): ...

    @app.post("/deep/<path:rest>")
    def deep(rest): ...

    return app


def flask():
    from flask import Flask
    from werkzeug.middleware.dispatcher import DispatcherMiddleware

    from spoolgate.flask import Spoolgate

    app = _with_werkzeug_routes(Flask("site"))
    mounted = Flask("mounted")
    mounted.post("/in", endpoint="inside")(lambda: "")
    app.wsgi_app = DispatcherMiddleware(app.wsgi_app, {"/one": mounted, "/two": mounted})
    Spoolgate(app)
    return app


def quart():
    from quart import Quart

    from spoolgate.quart import Spoolgate

    app = _with_werkzeug_routes(Quart("site"))
    app.websocket("/socket")(lambda: None)
    Spoolgate(app)
    return app


def litestar():
    from litestar import Litestar, WebSocket, post, websocket

    from spoolgate.litestar import SpoolgatePlugin

    @post("/up")
    async def up() -> None: ...

    @post("/users/{id:int}/avatar")
    async def avatar() -> None: ...

    @post(["/twice", "/again"])
    async def twice() -> None: ...

    @websocket("/socket")
    async def live(socket: WebSocket) -> None: ...

    return Litestar([up, avatar, twice, live], plugins=[SpoolgatePlugin()])


def django():
    from django.conf import settings

    from spoolgate.django import get_wsgi_application

    header = ("HTTP_X_FORWARDED_PROTO", "https") if os.environ.get("BELIEVES") else None
    settings.configure(
        ALLOWED_HOSTS=["*"],
        LANGUAGE_CODE="en",
        LANGUAGES=[("en", "English"), ("de", "German")],
        REST_FRAMEWORK={"DEFAULT_AUTHENTICATION_CLASSES": [], "UNAUTHENTICATED_USER": None},
        ROOT_URLCONF=__name__,
        SECURE_PROXY_SSL_HEADER=header,
    )
    app = get_wsgi_application()

    from django.conf.urls.i18n import i18n_patterns
    from django.urls import path, re_path
    from ninja import NinjaAPI
    from rest_framework import routers, viewsets

    class Photos(viewsets.ViewSet):
        def list(self, request): ...
        def create(self, request): ...
        def update(self, request, pk): ...
        def partial_update(self, request, pk): ...

    def twice(request): ...

    api = NinjaAPI()

    @api.put("/typed/{id}")
    def typed(request, id: int): ...

    @api.put("/named/{id}")
    def named(request, id: str): ...

    router = routers.DefaultRouter()
    router.register("photos", Photos, "photo")
    globals()["urlpatterns"] = [
        path("up", lambda request: None),
        path("users/<int:id>/avatar", lambda request, id: None),
        *(path(name, twice) for name in ("twice", "again")),
        re_path(r"^open-end", lambda request: None),
        re_path(r"open-start\Z", lambda request: None),
        re_path(r"^(?i:any-case)$", lambda request: None),
        re_path(r"^year/(?P<year>[0-9]{4})/$", lambda request, year: None),
        path("doc/<uuid:id>", lambda request, id: None),
        path("doc/<name>", lambda request, name: None),
        path("ninja/", api.urls),
        *router.urls,
        *i18n_patterns(path("form", lambda request: None), prefix_default_language=False),
    ]
    return app
