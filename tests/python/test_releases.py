"""What holds on every release of Starlette, even one that is too old for the fast path."""

from fastapi import FastAPI, Form, Request

from spoolgate import SpooledFile, body_file

from .releases import STARLETTE


def test_form_arrives_whole_and_is_copied_only_before_starlette_0_24(serve, gateway, tmp_path):
    app = FastAPI()

    @app.post("/")
    async def endpoint(file: SpooledFile, title: str = Form()):
        await file.move_to(tmp_path / "kept")
        return [title, file.filename, await file.read()]

    spooled = gateway.form("/", ("file", b"content", "a.txt"), ("title", b"Q3"))
    assert spooled.send(serve(app)).json() == ["Q3", "a.txt", "content"]
    assert (tmp_path / "kept").read_text() == "content"
    assert (tmp_path / "kept").samefile(spooled.folder / "0") == (STARLETTE >= (0, 24))


def test_raw_body_arrives_whole(serve, gateway, send):
    app = FastAPI()

    @app.post("/")
    async def endpoint(request: Request):
        file = await body_file(request)
        return [file.size, await file.read()]

    assert send(gateway.raw("/", b"content"), serve(app)).json() == [7, "content"]
