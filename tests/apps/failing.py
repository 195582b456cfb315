"""Endpoints that fail late, and what the app's error reporters were told."""

import asyncio
import os
import time
from pathlib import Path

import sentry_sdk
from fastapi import BackgroundTasks, FastAPI, Request
from fastapi.responses import Response

reported = {"sentry": [], "handler": []}
next_request_runs, task_has_failed = asyncio.Event(), asyncio.Event()


class Collector(sentry_sdk.Transport):
    def capture_envelope(self, envelope):
        if event := envelope.get_event():
            reported["sentry"].append(event["exception"]["values"][-1]["value"])


if os.environ.get("WITH_SENTRY"):
    sentry_sdk.init(dsn="http://key@127.0.0.1:9/1", transport=Collector)

app = FastAPI()


@app.exception_handler(Exception)
async def note_error(request, error):
    reported["handler"].append(str(error))
    return Response(status_code=500)


@app.post("/fails-later")
async def fail_later(tasks: BackgroundTasks):
    async def fail():
        await next_request_runs.wait()
        task_has_failed.set()
        raise RuntimeError("too late")

    tasks.add_task(fail)


@app.post("/next")
async def outlast_the_failure():
    next_request_runs.set()
    await task_has_failed.wait()
    await asyncio.sleep(0.1)  # Time for the error to reach the server, if it does.


@app.get("/reported")
async def get_reported():
    return reported


@app.post("/die")
async def die():
    Path(os.environ["RUNS"]).touch()
    time.sleep(0.3)  # Meanwhile the rest of the request arrives, and stays unread.
    os._exit(1)


@app.post("/headers")
async def headers(request: Request):
    return {"size": len(await request.body()), "names": list(request.headers)}
