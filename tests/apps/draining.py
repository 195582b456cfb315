"""An app whose stop can be drawn out, and that notes each upload in a file."""

import asyncio
from pathlib import Path

from fastapi import FastAPI, Request

app = FastAPI()


@app.get("/hold")
async def hold():
    Path("holding").touch()
    while not Path("release").exists():
        await asyncio.sleep(0.02)


@app.get("/crash")
async def crash():
    raise RuntimeError("unhandled")


@app.api_route("/{lane}/count", methods=["GET", "POST"])
async def count(request: Request):
    with Path("runs").open("a") as runs:
        print(request.url.query, file=runs)
    return len(await request.body())
