"""The form wrapper: same results as a plain upload, without the copy."""

import io
import os
import zipfile
from typing import Annotated

import pytest
from fastapi import FastAPI, Form, Request, UploadFile
from starlette.middleware.base import BaseHTTPMiddleware

from apps.basics import create_app, digest
from spoolgate import SpooledFile, SpoolgateMiddleware

from .releases import STARLETTE

FILE = ("file", b"content", "a.txt")


def test_spooled_file_reaches_the_endpoint_uncopied(serve, gateway):
    received = gateway.form("/sync", FILE).send(serve(create_app())).json()
    assert received.items() >= (digest(b"content") | {"size": 7, "uncopied": True}).items()


def test_with_the_wrapper_off_starlette_parses_the_real_bytes(serve, gateway):
    serve(create_app()).get("/")  # Another app in the process has installed the wrapper.
    received = gateway.form("/sync", FILE).send(serve(create_app(), wrap_form=False)).json()
    assert received.items() >= (digest(b"content") | {"uncopied": False}).items()


def test_part_with_only_an_extended_filename_keeps_its_bytes(serve, gateway):
    spooled = gateway.form("/form", ("odd", b"real", "UTF-8''a", "filename*"), FILE)
    odd, (_, file) = spooled.send(serve(create_app())).json()
    assert odd == ["odd", "real"]
    assert file["uncopied"]


def test_mounted_app_may_have_the_middleware_too(serve, gateway):
    inner, outer = create_app(), FastAPI()
    inner.add_middleware(SpoolgateMiddleware)
    outer.mount("/inner", inner)
    assert gateway.form("/inner/sync", FILE).send(serve(outer)).json()["uncopied"]


def test_second_call_of_form_gives_the_same_file(serve, gateway, send):
    app = FastAPI()

    @app.post("/")
    async def endpoint(file: UploadFile, request: Request):
        await file.read(3)
        return await (await request.form())["file"].read()

    assert send(gateway.form("/", FILE), serve(app)).json() == "tent"


@pytest.mark.skipif(STARLETTE < (0, 28), reason="such an app hangs with no gateway too")
def test_middleware_that_reads_the_body_first_gets_the_real_bytes(serve, gateway):
    seen = []

    async def audit(request, call_next):
        seen.append(await request.body())
        return await call_next(request)

    app = create_app()
    app.add_middleware(BaseHTTPMiddleware, dispatch=audit)
    spooled = gateway.form("/sync", FILE)
    assert spooled.send(serve(app)).json().items() >= digest(b"content").items()
    assert seen == [spooled.original]


def test_form_that_a_middleware_parses_and_plays_again_has_the_real_file(serve, gateway):
    def parse_first(app):
        async def middleware(scope, receive, send):
            recorded = []

            async def record():
                recorded.append(await receive())
                return recorded[-1]

            async def play():
                return recorded.pop(0)

            async with Request(scope, record).form():
                await app(scope, play, send)

        return middleware

    app = create_app()
    app.add_middleware(parse_first)
    received = gateway.form("/sync", FILE).send(serve(app)).json()
    assert received.items() >= digest(b"content").items()


def test_file_that_starlette_takes_for_a_field_has_its_real_bytes(serve, gateway):
    spooled = gateway.form("/form", ("odd", b"real", "a", "unheard-of"), FILE)
    odd, (_, file) = spooled.send(serve(create_app())).json()
    assert odd == ["odd", "real"]
    assert file.items() >= digest(b"content").items()


@pytest.mark.skipif(STARLETTE < (0, 25), reason="there are no such limits yet")
def test_starlettes_own_form_limits_apply(serve, gateway, send):
    app = FastAPI()

    @app.post("/")
    async def endpoint(request: Request):
        await request.form(max_files=1)

    response = send(gateway.form("/", FILE, FILE), serve(app))
    assert response.status_code == 400
    assert "Too many files" in response.text


@pytest.mark.skipif(STARLETTE < (0, 25), reason="there are no such limits yet")
def test_limit_in_a_request_class_of_the_apps_own_applies(serve, gateway, send):
    class Strict(Request):
        async def _get_form(self, **_):
            return await super()._get_form(max_files=2)

    app = FastAPI()

    @app.post("/")
    async def endpoint(request: Request):
        await Strict(request.scope, request.receive).form()

    assert send(gateway.form("/", FILE, FILE, FILE), serve(app)).status_code == 400


def test_thousand_files_take_few_descriptors(serve, gateway):
    app = FastAPI()

    @app.post("/")
    def endpoint(file: list[UploadFile]):
        before = len(os.listdir("/dev/fd"))
        contents = [each.file.read(1) + each.file.read() for each in file]
        return {"contents": contents, "before": before, "after": len(os.listdir("/dev/fd"))}

    idle = len(os.listdir("/dev/fd"))
    spooled = gateway.form("/", *[("file", b"%d" % n, "a") for n in range(1000)])
    received = spooled.send(serve(app)).json()
    assert received["contents"] == [str(n) for n in range(1000)]
    assert max(received["before"], received["after"]) < idle + 50


def test_file_that_was_read_whole_goes_on_from_its_end(serve, gateway, send):
    app = FastAPI()

    @app.post("/")
    async def endpoint(file: list[UploadFile]):
        first, second = file
        reads = [await first.read(), await first.read(), first.file.tell()]
        await first.seek(3)
        await second.close()
        with pytest.raises(ValueError, match="closed"):
            await second.read()
        return [*reads, await first.read(), second.file.closed]

    answer = send(gateway.form("/", FILE, FILE), serve(app)).json()
    assert answer == ["content", "", 7, "tent", True]


def test_file_object_does_what_a_temporary_file_does(serve, gateway, send):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writing:
        writing.writestr("inner", "zipped")
    app = FastAPI()

    @app.post("/")
    def endpoint(text: UploadFile, zipped: UploadFile):
        lines = list(text.file)
        text.file.write(b"three")
        text.file.rollover()
        text.file.flush()
        return [
            lines,
            os.pread(text.file.fileno(), 99, 0),
            zipfile.ZipFile(zipped.file._file).read("inner"),
        ]

    spooled = gateway.form("/", ("text", b"one\ntwo\n", "a"), ("zipped", archive.getvalue(), "b"))
    assert send(spooled, serve(app)).json() == [["one\n", "two\n"], "one\ntwo\nthree", "zipped"]


def test_validation_error_shows_nothing_of_the_spool(serve, gateway):
    app = FastAPI()

    @app.post("/")
    def endpoint(file: Annotated[int, Form()]): ...

    spooled = gateway.form("/", FILE)
    response = spooled.send(serve(app))
    assert response.status_code == 422
    assert spooled.folder.name not in response.text


def test_spooled_file_has_the_openapi_of_upload_file():
    def openapi(kind):
        app = FastAPI()

        @app.post("/")
        def endpoint(one: kind, many: list[kind], maybe: kind | None = None): ...

        return app.openapi()

    assert openapi(SpooledFile) == openapi(UploadFile)


def test_text_where_a_spooled_file_is_due_is_a_422(serve, gateway, send):
    spooled = gateway.form("/annotated", ("file", b"text"))
    assert send(spooled, serve(create_app())).status_code == 422
