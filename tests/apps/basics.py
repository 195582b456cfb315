"""The ways to take an upload that every supported release of FastAPI has."""

import hashlib

from fastapi import APIRouter, Depends, FastAPI, Request, UploadFile

from spoolgate import SpooledFile, body_file


def digest(data):
    return {"length": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def describe(file, data):
    return digest(data) | {
        "filename": file.filename,
        "size": file.size,
        "headers": file.headers.items(),
        # The one key that may differ: only the gateway detects types.
        "uncopied": getattr(file, "detected_type", None) is not None,
    }


async def read(file):
    return describe(file, await file.read())


async def read_form(form):
    return [[k, v if isinstance(v, str) else await read(v)] for k, v in form.multi_items()]


def body_headers(request):
    names = ("content-type", "content-length", "spoolgate-signature")
    return {name: request.headers.getlist(name) for name in names}


basics = APIRouter()


@basics.post("/sync")
def sync_endpoint(file: UploadFile):
    return describe(file, file.file.read())


@basics.post("/annotated")
async def annotated(file: SpooledFile):
    return await read(file)


@basics.post("/form")
async def form(request: Request):
    async with request.form() as parsed:
        return await read_form(parsed)


@basics.post("/body")
async def body(request: Request):
    return digest(await request.body()) | body_headers(request)


@basics.post("/body-file")
async def raw_file(file: SpooledFile = Depends(body_file)):  # noqa: B008
    return await read(file) | {"headers": sorted(file.headers.items())}


async def pass_through(request, call_next):
    return await call_next(request)


def create_app():
    app = FastAPI()
    app.include_router(basics)
    return app
