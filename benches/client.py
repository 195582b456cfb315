"""Clients for what curl cannot do: `sendfile`, and chunks of a chosen size."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection

from .curl import Reply
from .errors import require
from .payload import CONTENT_TYPE, Payload
from .process import HOST, Server


def post_by_sendfile(server: Server, target: str, payload: Payload) -> Reply:
    """The kernel sends the body, so the client takes little of the cores."""
    headers = {"Content-Type": CONTENT_TYPE, "Content-Length": str(payload.body.size)}
    with payload.body.path.open("rb") as body:
        return _post(server, target, headers, lambda to: to.sock.sendfile(body))


def post_chunks(server: Server, target: str, framed: bytes) -> Reply:
    return _post(server, target, {"Transfer-Encoding": "chunked"}, lambda to: to.send(framed))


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
