"""Clients for what curl cannot do: `sendfile`, chunks of a chosen size, and tus."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection

from .curl import Reply
from .errors import require
from .payload import CONTENT_TYPE, Payload, Span
from .process import HOST, Server

TUS = {"Tus-Resumable": "1.0.0", "Content-Type": "application/offset+octet-stream"}


def post_by_sendfile(server: Server, target: str, payload: Payload) -> Reply:
    """The kernel sends the body, so the client takes little of the cores."""
    headers = {"Content-Type": CONTENT_TYPE, "Content-Length": str(payload.body.size)}
    with payload.body.path.open("rb") as body:
        return _post(server, target, headers, lambda to: to.sock.sendfile(body))


def post_chunks(server: Server, target: str, framed: bytes) -> Reply:
    return _post(server, target, {"Transfer-Encoding": "chunked"}, lambda to: to.send(framed))


def send_by_tus(server: Server, target: str, file: Span, chunk: int) -> Reply:
    """One PATCH for each `chunk`, by `sendfile`, on one connection."""
    with closing(HTTPConnection(HOST, server.port)) as connection, file.path.open("rb") as body:

        def finish(status: int) -> tuple[str, bytes]:
            response = connection.getresponse()
            answer = response.read()
            require(response.status == status, f"tus got {response.status}: {answer[-500:]!r}")
            return response.headers.get("location", ""), answer

        connection.connect()
        started = time.perf_counter()
        connection.request("POST", target, headers=TUS | {"Upload-Length": str(file.size)})
        url, _ = finish(201)
        for offset in range(0, file.size, chunk):
            size = min(chunk, file.size - offset)
            place = {"Upload-Offset": str(offset), "Content-Length": str(size)}
            connection.request("PATCH", url, headers=TUS | place)
            connection.sock.sendfile(body, file.start + offset, size)
            finish(204)
        seconds = time.perf_counter() - started
        connection.request("GET", url)
        return Reply(seconds, json.loads(finish(200)[1]))


def _post(
    server: Server, target: str, headers: dict[str, str], send: Callable[[HTTPConnection], object]
) -> Reply:
    with closing(HTTPConnection(HOST, server.port)) as connection:
        connection.connect()
        started = time.perf_counter()
        connection.request("POST", target, headers=headers)
        send(connection)
        response = connection.getresponse()
        answer = response.read()
        seconds = time.perf_counter() - started
    require(response.status == 200, f"{server.url} answered {response.status}: {answer[-500:]!r}")
    return Reply(seconds, json.loads(answer))
