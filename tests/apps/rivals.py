"""Pairs of endpoints that one pattern of the gateway's could stand for. Each answers its name."""

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
from flask import Flask, request
from litestar import Litestar, post
from werkzeug.middleware.proxy_fix import ProxyFix

flask_app = Flask(__name__)
ran = []


def add(method, rule, name):
    def view(**_):
        ran.append("strict" if request.host == "a.test" else name)
        return ran[-1]

    flask_app.add_url_rule(rule, method + rule, view, methods=[method])


for lax, strict in [
    ("/files/<name>", "/files/<path:rest>"),
    ("/pub/<int:number>", "/pub/<name>"),
    ("/u/<uuid:key>", "/u/<name>"),
    ("/f/<float:number>", "/f/<name>"),
]:
    add("POST", lax, "lax")
    add("POST", strict, "strict")
add("POST", "/slash/", "lax")
add("POST", "/hosted", "lax")
add("POST", "/t", "lax")
add("PUT", "/t", "strict")
flask_app.add_url_rule("/last", "last", lambda: ran.pop() if ran else "none")
flask_app.add_url_rule("/may", "may", lambda: ("", 200 if "X-Key" in request.headers else 403))
behind_proxy = ProxyFix(flask_app.wsgi_app, x_host=1)


def overriding(environ, start_response):
    for name in ("HTTP_METHOD", "HTTP_METHOD_OVERRIDE", "METHOD_OVERRIDE"):
        if environ["PATH_INFO"] != "/may" and (method := environ.get(f"HTTP_X_{name}")):
            environ["REQUEST_METHOD"] = method
    return behind_proxy(environ, start_response)


settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"])
urlpatterns = [
    path("u/<uuid:key>", lambda request, key: HttpResponse("lax")),
    path("u/<name>", lambda request, name: HttpResponse("strict")),
    path("may", lambda request: HttpResponse(status=200 if "X-Key" in request.headers else 403)),
]
django_app = get_wsgi_application()


@post("/up", status_code=200)
async def up() -> str:
    return "strict"


litestar_app = Litestar([up])
