"""The Django and Flask apps. `POST /keep/NAME` leaves the file NAME in the working folder.

Each has one endpoint, with or without the adapter.
"""

import os
from typing import Any

from spoolgate import upload_info

urlpatterns: list[Any] = []


def _check_handoff(upload: Any, spooled: bool) -> None:
    if spooled and upload_info(upload).detected_type is None:
        raise RuntimeError("the upload was replayed, not handed over by reference")


def django_app(spooled: bool) -> object:
    from django.conf import settings
    from django.core import wsgi
    from django.core.files.storage import default_storage
    from django.http import JsonResponse
    from django.urls import path

    from spoolgate.django import get_wsgi_application

    def keep(request: Any, name: str) -> JsonResponse:
        _check_handoff(request.FILES["file"], spooled)
        default_storage.save(name, request.FILES["file"])
        return JsonResponse({})

    settings.configure(ALLOWED_HOSTS=["*"], MEDIA_ROOT=os.getcwd(), ROOT_URLCONF=__name__)
    urlpatterns.append(path("keep/<name>", keep))
    return get_wsgi_application("spool") if spooled else wsgi.get_wsgi_application()


def flask_app(spooled: bool) -> object:
    from flask import Flask, request

    from spoolgate.flask import Spoolgate

    app = Flask(__name__)
    if spooled:
        Spoolgate(app, "spool")

    @app.post("/keep/<name>")
    def keep(name: str) -> str:
        _check_handoff(request.files["file"], spooled)
        request.files["file"].save(name)
        return "{}"  # Flask ends its own JSON with a line break, and a reply must be one line.

    return app
