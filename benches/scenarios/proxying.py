"""Bodies that pass through to the backend, against nginx as a plain proxy."""

from collections.abc import Iterator
from functools import partial

from .. import client, curl, servers
from ..errors import require
from ..lab import Lab
from ..payload import random_form
from ..process import Server
from ..results import MILLISECONDS, SECONDS, Result, Row, Series
from ..rounds import alternate
from ..scale import size_name


def stream(lab: Lab) -> Iterator[Result]:
    """A large body in stream mode, against nginx with request buffering off."""
    payload = random_form(lab, lab.scale.upload)

    def measure(front: Server, warming_up: bool) -> float:
        [reply] = curl.post(f"{front.url}/{'hash' if warming_up else 'count'}", payload)
        sent = {"size": payload.body.size, "sha256": payload.body.sha256 if warming_up else None}
        require(reply.answer == sent, f"{front.url} passed on {reply.answer}, not {sent}")
        return reply.seconds

    sink = servers.sink(lab)
    fronts = {
        "Spoolgate": servers.gateway(lab, sink, servers.config("spoolgate-stream.toml")),
        "nginx, unbuffered": servers.nginx(lab, "nginx-stream.conf", upstream=sink.address),
        "No proxy": sink,
    }
    sides = {name: partial(measure, front) for name, front in fronts.items()}
    ours, nginx, direct = (Series(*each) for each in alternate(sides, lab.scale.rounds).items())
    work = f"{size_name(lab.scale.upload)} passed through"
    yield Row(work, SECONDS, ours, nginx, as_speed=True, listed=True, charted=True)
    yield Row(work, SECONDS, ours, direct, as_speed=True)


def tiny_chunks(lab: Lab) -> Iterator[Result]:
    """A body of many tiny chunks in stream mode, against uvicorn alone."""
    count, size = lab.scale.tiny_chunks, 16
    body = b"%x\r\n%b\r\n" % (size, bytes(size)) * count + b"0\r\n\r\n"

    def measure(front: Server, warming_up: bool) -> float:
        reply = client.post_chunks(front, "/count", body)
        require(reply.answer == {"size": count * size}, f"{front.url} passed on {reply.answer}")
        return reply.seconds

    app = servers.fastapi(lab, "plain", lab.folder())
    fronts = {
        "Spoolgate": servers.gateway(lab, app, servers.config("spoolgate-stream.toml")),
        "uvicorn alone": app,
    }
    sides = {name: partial(measure, front) for name, front in fronts.items()}
    ours, alone = (Series(*each) for each in alternate(sides, 2 * lab.scale.rounds - 1).items())
    work = f"{count:,} chunks of {size} bytes, streamed"
    yield Row(work, MILLISECONDS, ours, alone, as_speed=True, listed=True)
