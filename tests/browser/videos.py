"""The endpoint of docs/how-to/resume-uploads.md, with a required title, and a file input."""

from typing import Annotated

from fastapi import FastAPI, Form, HTTPException, UploadFile
from fastapi.responses import HTMLResponse

app = FastAPI()
runs = []


@app.get("/", response_class=HTMLResponse)
async def page():
    return '<input type="file" multiple>'


@app.get("/runs")
async def get_runs():
    return runs


@app.post("/videos")
async def upload(file: UploadFile, title: Annotated[str, Form()] = ""):
    runs.append(title)
    if not title:
        raise HTTPException(422, "A video needs a title.")
    return {"title": title, "size": file.size}
