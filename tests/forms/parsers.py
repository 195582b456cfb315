"""The frameworks' own parsers. Each gives the files that it finds, as names with contents."""

import asyncio
import contextlib
import io
import logging
import warnings

import django
from django.conf import settings

if not settings.configured:
    settings.configure(REST_FRAMEWORK={"UNAUTHENTICATED_USER": None})
    django.setup()

import litestar._multipart
import litestar.datastructures
import quart.formparser
import rest_framework.parsers
import rest_framework.request
import starlette.requests
import werkzeug.http
import werkzeug.wrappers
from django.core.handlers.wsgi import WSGIRequest

# It logs each form that it refuses.
logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


def environ(headers, body):
    named = {f"HTTP_{name.upper().replace('-', '_')}": value for name, value in headers.items()}
    return named | {
        "REQUEST_METHOD": "POST",
        "CONTENT_TYPE": named.pop("HTTP_CONTENT_TYPE"),
        "CONTENT_LENGTH": str(len(body)),
        "wsgi.input": io.BytesIO(body),
    }


def read_all(files, attribute):
    found = []
    for _, uploads in files.lists():
        for upload in uploads:
            found.append((getattr(upload, attribute), upload.read()))
            upload.close()
    return found


async def chunks(body):
    yield body


async def by_starlette(headers, body):
    async def receive():
        return {"type": "http.request", "body": body}

    pairs = [(name.lower().encode(), value.encode("latin-1")) for name, value in headers.items()]
    request = starlette.requests.Request({"type": "http", "headers": pairs}, receive)
    async with request.form() as form:
        files = [value for _, value in form.multi_items() if not isinstance(value, str)]
        return [(file.filename, file.file.read()) for file in files]


async def by_django(headers, body):
    return read_all(WSGIRequest(environ(headers, body)).FILES, "name")


def rest_files(headers, body, parser):
    request = WSGIRequest(environ(headers, body))
    return rest_framework.request.Request(request, parsers=[parser]).FILES


async def by_drf(headers, body):
    return read_all(rest_files(headers, body, rest_framework.parsers.MultiPartParser()), "name")


async def by_drf_as_one_file(headers, body):
    if "Content-Disposition" not in headers:
        return []
    files = rest_files(headers, body, rest_framework.parsers.FileUploadParser())
    return [(file.name, file.read()) for file in files.values()]


async def by_werkzeug(headers, body):
    return read_all(werkzeug.wrappers.Request(environ(headers, body)).files, "filename")


async def by_quart(headers, body):
    kind, options = werkzeug.http.parse_options_header(headers["Content-Type"])
    parser = quart.formparser.FormDataParser()
    _, files = await parser.parse(chunks(body), kind.lower(), len(body), options)
    return read_all(files, "filename")


async def by_litestar(headers, body):
    """As for an endpoint that declares a form: the media type is not looked at."""
    _, options = litestar._multipart.parse_content_header(headers["Content-Type"])
    boundary = options.get("boundary", "").encode()
    form = await litestar._multipart.parse_multipart_form(chunks(body), boundary)
    values = [each for it in form.values() for each in (it if isinstance(it, list) else [it])]
    found = []
    for file in values:
        if isinstance(file, litestar.datastructures.UploadFile):
            with file.file:
                found.append((file.filename, file.file.read()))
    return found


FORM_PARSERS = {
    "Starlette": by_starlette,
    "Django": by_django,
    "DRF": by_drf,
    "Werkzeug": by_werkzeug,
    "Quart": by_quart,
    "Litestar": by_litestar,
}
PARSERS = FORM_PARSERS | {"DRF's FileUploadParser": by_drf_as_one_file}


class Parsers(contextlib.AbstractContextManager):
    def __init__(self):
        self._loop = asyncio.new_event_loop()

    def __exit__(self, *_):
        self._loop.run_until_complete(self._loop.shutdown_asyncgens())
        self._loop.close()

    def files(self, headers, body, parsers=PARSERS):
        """What each parser finds. One that refuses the request finds nothing."""

        async def run_all():
            found = dict.fromkeys(parsers, ())
            for name, parse in parsers.items():
                with contextlib.suppress(Exception):
                    found[name] = await parse(headers, body)
            return found

        # A parser that gives up leaves its files open.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self._loop.run_until_complete(run_all())
