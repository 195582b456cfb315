"""Endpoints that report what they were given.

The first path segment is free, so that a test can put one endpoint behind several routes.
A `tag` in the query lets the test ask later how far a request got.
"""

import asyncio
import hashlib
from collections import defaultdict

from fastapi import BackgroundTasks, FastAPI, Request, Response, UploadFile, WebSocket
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

app = FastAPI()
progress = {}
gates = defaultdict(asyncio.Event)


def summary(content):
    return {"size": len(content), "sha256": hashlib.sha256(content).hexdigest()}


@app.get("/progress/{tag}")
async def get_progress(tag: str):
    return progress.get(tag, "unseen")


@app.post("/release/{tag}")
async def release(tag: str):
    gates[tag].set()


@app.post("/{lane}/body")
async def body(request: Request, tag: str = ""):
    progress[tag] = "started"
    digest, size = hashlib.sha256(), 0
    try:
        async for piece in request.stream():
            digest.update(piece)
            size += len(piece)
    except ClientDisconnect:
        progress[tag] = "aborted"
        return Response(status_code=400)
    progress[tag] = "completed"
    return {"size": size, "sha256": digest.hexdigest()}


@app.post("/{lane}/file")
async def file(file: UploadFile, tag: str = ""):
    progress[tag] = "completed"
    return summary(await file.read())


@app.post("/{lane}/hold")
async def hold(file: UploadFile, tag: str):
    progress[tag] = "started"
    await gates[tag].wait()
    return summary(await file.read())


@app.post("/{lane}/linger")
async def linger(file: UploadFile, tag: str, tasks: BackgroundTasks):
    tasks.add_task(gates[tag].wait)


@app.post("/{lane}/crash")
async def crash(file: UploadFile):
    raise RuntimeError("the endpoint failed, as the test wants")


@app.post("/{lane}/deny")
async def deny():
    return Response("sign in first", status_code=401)


@app.get("/events")
async def events(tag: str):
    async def two_events():
        yield "data: first\n\n"
        await gates[tag].wait()
        yield "data: second\n\n"

    return StreamingResponse(two_events(), media_type="text/event-stream")


@app.websocket("/echo")
async def echo(socket: WebSocket):
    await socket.accept()
    await socket.send_text("hello")
    async for message in socket.iter_bytes():
        await socket.send_bytes(message)
