"""The FastAPI apps. `POST /keep/NAME` leaves the file NAME in an app's working folder,
and `POST /save` a file with a new name in its folder `saved`.
"""

import hashlib
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from fastapi import FastAPI, Header, HTTPException, Request, UploadFile
from fastapi.concurrency import run_in_threadpool
from streaming_form_data import StreamingFormDataParser  # type: ignore[import-untyped]
from streaming_form_data.targets import FileTarget  # type: ignore[import-untyped]

from spoolgate import SpooledFile, SpoolgateMiddleware

from .scale import MIB


def _base() -> FastAPI:
    app = FastAPI()

    @app.get("/ping")
    async def ping() -> str:
        return "pong"

    @app.post("/read")
    async def read(file: list[UploadFile], check: bool = False) -> dict[str, object]:
        size = sum([len(await each.read()) for each in file])
        return {"size": size, **(_evidence(file) if check else {})}

    @app.post("/count")
    async def count(request: Request) -> dict[str, object]:
        return {"size": sum([len(chunk) async for chunk in request.stream()])}

    return app


def _evidence(files: Sequence[UploadFile]) -> dict[str, object]:
    """What the endpoint was given. Only the warm-up asks for it."""
    hashes = set()
    for file in files:
        file.file.seek(0)
        hashes.add(hashlib.sha256(file.file.read()).hexdigest())
    by_reference = all(getattr(file, "detected_type", None) for file in files)
    return {"hashes": sorted(hashes), "by_reference": by_reference}


def spooled() -> FastAPI:
    app = _base()
    spool = Path("spool").resolve()
    app.add_middleware(SpoolgateMiddleware, spool_dir=spool)

    @app.post("/keep/{name}")
    async def keep(name: str, file: SpooledFile) -> dict[str, object]:
        if not file.path.is_relative_to(spool):
            raise HTTPException(500, "the upload was replayed, not handed over by reference")
        await file.move_to(name)
        return {"sha256": file.sha256}

    @app.post("/save")
    async def save(file: SpooledFile, check: bool = False) -> dict[str, object]:
        await file.move_to(f"saved/{uuid.uuid4().hex}")
        return {"size": file.size, **(_evidence([file]) if check else {})}

    return app


def referred() -> FastAPI:
    """Keeps nothing, and says where in the object store the file is."""
    app = _base()
    app.add_middleware(SpoolgateMiddleware)

    @app.post("/locate")
    async def locate(file: SpooledFile) -> dict[str, object]:
        if file.key is None:
            raise HTTPException(500, "the upload was replayed, not handed over by reference")
        return {"key": file.key}

    return app


def _copy(file: UploadFile, name: str) -> None:
    with open(name, "wb") as kept:
        shutil.copyfileobj(file.file, kept, MIB)


def plain() -> FastAPI:
    app = _base()

    @app.post("/keep/{name}")
    def keep(name: str, file: UploadFile) -> dict[str, object]:
        _copy(file, name)
        return {}

    @app.post("/save")
    async def save(file: UploadFile, check: bool = False) -> dict[str, object]:
        # One hop to a thread, as in `move_to`. A `def` endpoint would take a second for its answer.
        await run_in_threadpool(_copy, file, f"saved/{uuid.uuid4().hex}")
        return {"size": file.size, **(_evidence([file]) if check else {})}

    return app


def streaming() -> FastAPI:
    app = _base()

    @app.post("/keep/{name}")
    async def keep(name: str, request: Request) -> dict[str, object]:
        parser = StreamingFormDataParser(request.headers)
        parser.register("file", FileTarget(name))
        # It writes on the event loop, which spares it a thread hop for each chunk.
        async for chunk in request.stream():
            parser.data_received(chunk)
        return {}

    return app


def renaming() -> FastAPI:
    app = _base()

    @app.post("/keep/{name}")
    async def keep(name: str, x_body_file: Annotated[str, Header()]) -> dict[str, object]:
        # Only the name is taken, so that no local client can have another file moved.
        Path("bodies", Path(x_body_file).name).rename(name)
        return {}

    return app
