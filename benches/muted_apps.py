"""The apps again, with a part of the hand-over turned off by hiding the header that asks for it."""

import os
import time
from typing import Any

from flask import Flask, request

from spoolgate.flask import Spoolgate

from . import apps
from .scale import MIB

HIDDEN = os.environ.get("HIDDEN_HEADER", "")


def fastapi_app() -> Any:
    app = apps.spooled()

    async def muted(scope: Any, receive: Any, send: Any) -> None:
        async def send_without(message: Any) -> None:
            kept = [pair for pair in message.get("headers", ()) if pair[0] != HIDDEN.encode()]
            await send({**message, "headers": kept})

        await app(scope, receive, send_without)

    return muted


def flask_app() -> Any:
    app = Flask(__name__)
    Spoolgate(app, "spool")

    @app.post("/keep/<name>")
    def keep(name: str) -> str:
        request.files["file"].save(name)
        return "{}"

    @app.post("/slow")
    def slow() -> bytes:
        time.sleep(1.2)  # longer than the gateway waits for a word on its offer
        return bytes(MIB)

    def muted(environ: Any, start_response: Any) -> Any:
        def start_without(status: str, headers: list[tuple[str, str]], *_: Any) -> Any:
            return start_response(status, [pair for pair in headers if pair[0] != HIDDEN])

        if HIDDEN == "hints":
            environ["wsgi.early_hints"] = lambda headers: None
        return app(environ, start_without)

    return muted
