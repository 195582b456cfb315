# Django's modules can be imported only once it is set up.
# ruff: noqa: E402

import copy
import hashlib
import io
import os
import pickle

import django
from common import (
    IS_STOCK,
    MAX_FIELD,
    MAX_PARTS,
    MEDIA,
    SECRET,
    Answer,
    become,
    new_path,
    note_run,
    serve_standard_input,
    summary,
)
from django.conf import settings

import spoolgate

settings.configure(
    ALLOWED_HOSTS=["localhost", "testserver"],
    DATA_UPLOAD_MAX_MEMORY_SIZE=MAX_FIELD,
    DATA_UPLOAD_MAX_NUMBER_FIELDS=MAX_PARTS,
    DATA_UPLOAD_MAX_NUMBER_FILES=MAX_PARTS,
    FILE_UPLOAD_MAX_MEMORY_SIZE=512 * 1024,
    FILE_UPLOAD_PERMISSIONS=None if os.environ.get("NO_CHMOD") else 0o644,
    MEDIA_ROOT=MEDIA,
    MIDDLEWARE=[f"{__name__}.noting", "django.middleware.csrf.CsrfViewMiddleware"],
    REST_FRAMEWORK={"DEFAULT_AUTHENTICATION_CLASSES": [], "UNAUTHENTICATED_USER": None},
    ROOT_URLCONF=__name__,
    SECRET_KEY=SECRET,
    LOGGING={
        "version": 1,
        "handlers": {"log": {"class": "logging.StreamHandler"}},
        "root": {"handlers": ["log"]},
    },
)
django.setup()

import ninja
from django import forms
from django.core.exceptions import ValidationError
from django.core.files import uploadhandler
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import InMemoryUploadedFile
from django.core.validators import FileExtensionValidator
from django.db import models
from django.http import JsonResponse
from django.urls import include, path, re_path
from django.views.decorators.csrf import csrf_exempt
from rest_framework import decorators, parsers, serializers
from rest_framework.response import Response

if IS_STOCK:
    from django.core.asgi import get_asgi_application
    from django.core.wsgi import get_wsgi_application
else:
    from spoolgate.django import get_asgi_application, get_wsgi_application


def noting(get_response):
    def middleware(request):
        note_run(request.method)
        return get_response(request)

    return middleware


def store(file):
    return default_storage.path(default_storage.save(new_path().name, file))


def pairs(values):
    return [(name, value) for name, each in values.lists() for value in each]


def keep_all(request, keep=store, files=None, fields=None):
    answer = Answer(request.headers, pairs(request.POST) if fields is None else fields)
    for name, file in pairs(request.FILES) if files is None else files:
        answer.add(name, file.name, file.content_type, file, keep(file))
    return answer.json


def save(request):
    return JsonResponse(keep_all(request))


def move(request):
    return JsonResponse(keep_all(request, lambda file: spoolgate.move_to(file, new_path())))


def raw(request):
    return JsonResponse({"seen": summary(request.read())})


def read_after_saving(request):
    file = request.FILES["file"]
    answer = keep_all(request)
    file.seek(0)
    answer["seen"]["read"] = summary(b"".join(file.chunks()))
    return JsonResponse(answer)


def in_memory(request):
    """What an app can do with an upload under FILE_UPLOAD_MAX_MEMORY_SIZE, and not above it."""
    if name := request.headers.get("X-Handler"):
        request.upload_handlers.insert(0, globals()[name](request))
    file = request.FILES["file"]
    if not isinstance(file, InMemoryUploadedFile):
        return JsonResponse({"seen": file.multiple_chunks()})
    file.seek(7)
    copies = [copy.deepcopy(request.FILES)["file"], pickle.loads(pickle.dumps(file))]
    seen = [[each.name, each.size, summary(each.read())] for each in copies]
    seen += [summary(file.file.getvalue()), file.tell(), copy.copy(file).file is file.file]
    seen += [file.field_name, file.multiple_chunks(), [*map(summary, file.chunks())]]
    answer = keep_all(request)
    file.file = io.BytesIO(b"resized")
    with open(store(file)) as kept:
        answer["seen"]["in_memory"] = [*seen, kept.read()]
    return JsonResponse(answer)


class Document(models.Model):
    file = models.FileField()

    class Meta:
        app_label = "site"


def model(request):
    def keep(file):
        document = Document()
        document.file.save(new_path().name, file, save=False)
        return document.file.path

    return JsonResponse(keep_all(request, keep))


def is_png(file):
    """It takes the path if there is one, as `ImageField` does."""
    if hasattr(file, "temporary_file_path"):
        with open(file.temporary_file_path(), "rb") as opened:
            start = opened.read(4)
    else:
        start = file.read(4)
    if start != b"\x89PNG":
        raise ValidationError(f"{file.size} bytes that are no PNG")


class Picture(forms.Form):
    file = forms.FileField(validators=[FileExtensionValidator(["png"]), is_png])


def validate(request):
    form = Picture(request.POST, request.FILES)
    if not form.is_valid():
        return JsonResponse({"seen": form.errors}, status=422)
    return save(request)


class Hashing(uploadhandler.FileUploadHandler):
    hash = None

    def receive_data_chunk(self, raw_data, start):
        self.hash = self.hash or hashlib.sha256()
        self.hash.update(raw_data)
        return raw_data

    def file_complete(self, file_size):
        return None


class Censoring(Hashing):
    def receive_data_chunk(self, raw_data, start):
        return super().receive_data_chunk(raw_data, start).replace(b"\xfe", b"") or None


class Overwriting(Hashing):
    """The start passes unchanged."""

    def receive_data_chunk(self, raw_data, start):
        kept = super().receive_data_chunk(raw_data, start)[: max(0, 300_000 - start)]
        return kept.ljust(len(raw_data), b"x")


class Quota(Hashing):
    def receive_data_chunk(self, raw_data, start):
        if start + len(raw_data) > 300_000:
            raise uploadhandler.SkipFile
        return raw_data


def with_handler(request, name):
    handler = globals()[name](request)
    request.upload_handlers.insert(0, handler)
    answer = keep_all(request)
    answer["seen"]["handler"] = handler.hash and handler.hash.hexdigest()
    return JsonResponse(answer)


class Attachment(serializers.Serializer):
    title = serializers.CharField()
    file = serializers.FileField()


@decorators.api_view(["POST"])
def drf(request):
    serializer = Attachment(data=request.data)
    serializer.is_valid(raise_exception=True)
    title, file = serializer.validated_data.values()
    return Response(keep_all(request, files=[("file", file)], fields=[("title", title)]))


@decorators.api_view(["POST"])
@decorators.parser_classes([parsers.FileUploadParser])
def drf_raw(request):
    return Response(keep_all(request, files=[("file", request.data["file"])], fields=[]))


api = ninja.NinjaAPI()


@api.post("/ninja")
def with_ninja(request, title: ninja.Form[str], file: ninja.File[ninja.UploadedFile]):
    return keep_all(request, files=[("file", file)], fields=[("title", title)])


views = [save, move, raw, read_after_saving, in_memory, model, validate]
routes = [
    *(path(view.__name__, csrf_exempt(view)) for view in views),
    path("drf", drf),
    path("drf_raw", drf_raw),
    path("handler/<name>", csrf_exempt(with_handler)),
    path("csrf", save),
    path("become", lambda request: JsonResponse(become(**request.GET.dict()))),
    path("", api.urls),
]
urlpatterns = [re_path(r"^\w+/", include(routes))]
wsgi, asgi = get_wsgi_application(), get_asgi_application()

if __name__ == "__main__":
    from django.test import Client

    serve_standard_input(
        lambda target, kind, body: Client().generic("POST", target, body, kind).json()
    )
