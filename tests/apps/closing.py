"""An upload endpoint that counts its runs, and tells how each upload reached it."""

from fastapi import FastAPI, Request
from fastapi.responses import StreamingResponse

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


@app.post("/raw")
async def take_raw(request: Request):
    runs.append(request.url.path)
    return summary(await request.body())


@app.post("/echo")
async def echo(request: Request):
    # A streaming response listens for a disconnect, which makes the server ask for the body.
    return StreamingResponse(iter([await request.body()]))
