"""Each framework with its Spoolgate adapter. An endpoint answers with the files that it finds."""

import json
from typing import Annotated, Any

import django.conf
import flask
import litestar
import quart
import starlette.applications
import starlette.responses
import starlette.routing
from asgiref.wsgi import WsgiToAsgi
from django.http import HttpResponse
from django.urls import path
from litestar.enums import RequestEncodingType
from litestar.params import Body

import spoolgate
import spoolgate.django
import spoolgate.flask
import spoolgate.litestar
import spoolgate.quart

django.conf.settings.configure(
    ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], REST_FRAMEWORK={"UNAUTHENTICATED_USER": None}
)


def report(files):
    return json.dumps([[name, content.hex()] for name, content in files])


def listed(files, attribute):
    uploads = (upload for _, each in files.lists() for upload in each)
    return report((getattr(upload, attribute), upload.read()) for upload in uploads)


async def by_starlette(request):
    async with request.form() as form:
        files = [it for _, it in form.multi_items() if not isinstance(it, str)]
        return starlette.responses.Response(
            report([(it.filename, await it.read()) for it in files])
        )


def by_django(request, rule):
    return HttpResponse(listed(request.FILES, "name"))


def by_drf(request, rule):
    # DRF reads the settings as it is imported.
    from rest_framework.parsers import MultiPartParser
    from rest_framework.request import Request

    files = Request(request, parsers=[MultiPartParser()]).FILES
    return HttpResponse(listed(files, "name"))


@litestar.post("/Litestar/{rule:str}", status_code=200)
async def by_litestar(
    data: Annotated[dict[str, Any], Body(media_type=RequestEncodingType.MULTI_PART)],
) -> str:
    values = [each for it in data.values() for each in (it if isinstance(it, list) else [it])]
    files = [it for it in values if isinstance(it, litestar.datastructures.UploadFile)]
    return report([(it.filename, await it.read()) for it in files])


flask_app, quart_app = flask.Flask(__name__), quart.Quart(__name__)
spoolgate.flask.Spoolgate(flask_app)
spoolgate.quart.Spoolgate(quart_app)


@flask_app.post("/Werkzeug/<rule>")
def by_flask(rule):
    return listed(flask.request.files, "filename")


@quart_app.post("/Quart/<rule>")
async def by_quart(rule):
    return listed(await quart.request.files, "filename")


urlpatterns = [path("Django/<rule>", by_django), path("DRF/<rule>", by_drf)]
starlette_app = starlette.applications.Starlette(
    routes=[starlette.routing.Route("/Starlette/{rule}", by_starlette, methods=["POST"])]
)
starlette_app.add_middleware(spoolgate.SpoolgateMiddleware)
django_app = spoolgate.django.get_asgi_application()
APPS = {
    "Starlette": starlette_app,
    "Django": django_app,
    "DRF": django_app,
    "Werkzeug": WsgiToAsgi(flask_app),
    "Quart": quart_app,
    "Litestar": litestar.Litestar([by_litestar], plugins=[spoolgate.litestar.SpoolgatePlugin()]),
}


async def app(scope, receive, send):
    if scope["type"] == "http":
        await APPS[scope["path"].split("/")[1]](scope, receive, send)
