"""Every way to take an upload, each answering with what it received.

`app` and `layered` know nothing of Spoolgate. `keeper`, `limited` and `reader` use its API.
"""

import asyncio
import json
import os
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, BackgroundTasks, Depends, FastAPI, File, Form, Request, UploadFile
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.routing import Route

import spoolgate
from spoolgate import InvalidReferenceError, Manifest, body_file

from .basics import basics, body, body_headers, digest, form, pass_through, read, sync_endpoint

APP_LIMIT = 1024 * 1024


styles = APIRouter()
styles.include_router(basics)


@styles.post("/async")
async def async_endpoint(file: UploadFile, title: Annotated[str, Form()]):
    return [title, await read(file)]


@styles.post("/optional")
async def optional(file: UploadFile | None = None, absent: UploadFile | None = None):
    return [file and await read(file), absent and await read(absent)]


@styles.post("/list")
async def many(file: list[UploadFile]):
    return [await read(each) for each in file]


async def dependency(file: UploadFile):
    return await read(file)


@styles.post("/dependency")
async def in_dependency(described: Annotated[dict, Depends(dependency)]):
    return described


@styles.post("/bytes")
async def as_bytes(file: Annotated[bytes, File()]):
    return digest(file)


class Submission(BaseModel):
    title: str
    file: UploadFile


@styles.post("/model")
async def model(submission: Annotated[Submission, Form()]):
    return [submission.title, await read(submission.file)]


@styles.post("/stream")
async def stream(request: Request):
    return digest(b"".join([chunk async for chunk in request.stream()])) | body_headers(request)


@styles.post("/body-then-form")
async def body_then_form(request: Request):
    return [await body(request), await form(request)]


@styles.post("/streaming")
async def streaming(file: UploadFile):
    async def late():
        yield "["
        yield json.dumps(await read(file))
        yield "]"

    return StreamingResponse(late(), media_type="application/json")


@styles.post("/background")
async def background(file: UploadFile, tasks: BackgroundTasks, folder: Path):
    """Once `folder/go` exists, describe the file in `folder/result`."""

    async def go():
        while not (folder / "go").exists():
            await asyncio.sleep(0.01)

    async def late():
        await asyncio.wait_for(go(), 30)
        (folder / "partial").write_text(json.dumps(await read(file)))
        (folder / "partial").rename(folder / "result")

    tasks.add_task(late)


async def starlette_endpoint(request):
    return JSONResponse(await form(request))


def create_app(**options):
    mounted = FastAPI()
    mounted.include_router(styles)
    created = FastAPI(**options)
    created.include_router(styles)
    created.mount("/mounted", mounted)
    created.mount(
        "/starlette", Starlette(routes=[Route("/", starlette_endpoint, methods=["POST"])])
    )
    return created


app = create_app()

layered = create_app()
layered.add_middleware(BaseHTTPMiddleware, dispatch=pass_through)

limited = create_app(max_body_size=APP_LIMIT)
limited.add_api_route("/raised", sync_endpoint, methods=["POST"], max_body_size=4 * APP_LIMIT)
limited.add_api_route("/lowered", sync_endpoint, methods=["POST"], max_body_size=APP_LIMIT // 2)


async def keep(file, dest):
    before = file.path
    inode = before.stat().st_ino
    await file.move_to(dest)
    return {
        "from": str(before),
        "inode": inode,
        "gateway_sha256": file.sha256,
        "detected_type": file.detected_type,
    } | await read(file)


keeper = create_app()


@keeper.post("/keep")
async def keep_form_file(file: UploadFile, dest: Path):
    return await keep(file, dest)


@keeper.put("/keep")
async def keep_body(request: Request, dest: Path):
    return await keep(await body_file(request), dest)


reader = FastAPI()


@reader.post("/read")
async def read_manifest(request: Request, dest: Path):
    """Takes the manifest itself, as an app with no middleware does."""
    try:
        manifest = Manifest.verify(
            await request.body(),
            request.headers.get("spoolgate-signature"),
            method=request.method,
            target=f"{quote(request.scope['path'])}?{request.scope['query_string'].decode()}",
        )
    except InvalidReferenceError as error:
        return JSONResponse({"detail": str(error)}, 403)
    with manifest.lease():
        (file,) = manifest.files
        inode = os.stat(file.path).st_ino
        spoolgate.move_to(file, dest)
    fields = {field.name: field.value for field in manifest.fields}
    return {"fields": fields, "filename": file.filename, "size": file.size, "inode": inode}
