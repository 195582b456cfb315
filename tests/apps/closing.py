"""An upload endpoint that counts its runs, and tells how each upload reached it."""

import asyncio
import contextlib
import time
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import StreamingResponse

from spoolgate import SpoolgateMiddleware

from .uploads import summary

app = FastAPI()
runs = []


@app.get("/runs")
async def get_runs():
    return len(runs)


@app.post("/form")
async def take_form(request: Request):
    runs.append(request.url.path)
    file = (await request.form())["file"]
    uncopied = getattr(file, "detected_type", None) is not None
    return summary(await file.read()) | {"uncopied": uncopied}


@app.post("/busy")
async def keep_the_loop_busy(request: Request):
    answer = await take_form(request)
    time.sleep(0.15)  # The server's timer that closes other connections is then late.
    return answer


@app.post("/raw")
async def take_raw(request: Request):
    runs.append(request.url.path)
    return summary(await request.body())


@app.post("/echo")
async def echo(request: Request):
    # A streaming response listens for a disconnect, which makes the server ask for the body.
    return StreamingResponse(iter([await request.body()]))


@app.post("/take-and-listen")
async def take_and_listen(request: Request):
    file = (await request.form())["file"]
    content = await file.read()
    # As a move by another user does, this takes the file out of the spool.
    Path(file.file.name).unlink()
    with contextlib.suppress(asyncio.TimeoutError):
        await asyncio.wait_for(request.receive(), 1.5)
    return summary(content)


two_apps = FastAPI()
two_apps.mount("/with", SpoolgateMiddleware(app))
two_apps.mount("/without", app)
