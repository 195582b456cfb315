"""Other middleware: what it sees of a body, and what the endpoint then gets."""

import pytest
from fastapi import FastAPI, HTTPException, Request
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.testclient import TestClient

from apps.basics import create_app, digest, pass_through
from harness import MIB
from harness.samples import payload
from spoolgate import SpoolgateMiddleware, body_file

CONTENT = payload(2 * MIB + 1)


@pytest.fixture(params=["form", "raw"])
def spooled(request, gateway):
    if request.param == "form":
        return gateway.form("/sync", ("file", CONTENT, "a.bin"))
    return gateway.raw("/body-file", CONTENT)


def wrapping(app, wrap):
    """A middleware that gives the app `wrap(receive)`."""

    async def middleware(scope, receive, send):
        await app(scope, wrap(receive), send)

    return middleware


def app_with(wrap):
    app = create_app()
    app.add_middleware(wrapping, wrap=wrap)
    return app


def recording(seen):
    def wrap(receive):
        async def record():
            message = await receive()
            seen.append(message.get("body", b""))
            return message

        return record

    return wrap


def rewriting(change):
    """Reads the whole body, and passes `change(body)` on in chunks of another size."""

    def wrap(receive):
        async def messages():
            body = change(await Request({"type": "http"}, receive).body())
            for start in range(0, len(body), 300_000):
                chunk = body[start : start + 300_000]
                yield {"type": "http.request", "body": chunk, "more_body": True}
            yield {"type": "http.request"}

        return messages().__anext__

    return wrap


def assert_spooled_file(response):
    assert response.json().items() >= (digest(CONTENT) | {"uncopied": True}).items()


def test_limit_of_the_apps_own_holds(serve, spooled, send):
    def limit(receive):
        total = 0

        async def count():
            nonlocal total
            message = await receive()
            total += len(message.get("body", b""))
            if total > 100_000:
                raise HTTPException(413)
            return message

        return count

    assert send(spooled, serve(app_with(limit))).status_code == 413


@pytest.mark.parametrize("layered", [False, True], ids=["bare", "layered"])
def test_watcher_sees_the_clients_bytes_and_the_file_is_still_spooled(serve, spooled, layered):
    seen = []
    app = create_app()
    if layered:
        app.add_middleware(BaseHTTPMiddleware, dispatch=pass_through)
    app.add_middleware(wrapping, wrap=recording(seen))
    assert_spooled_file(spooled.send(serve(app)))
    assert b"".join(seen) == spooled.original


def test_watcher_that_is_set_on_a_request_sees_the_clients_bytes(serve, gateway):
    seen, app = [], FastAPI()

    class Watching(Request):
        async def stream(self):
            async for chunk in super().stream():
                seen.append(chunk)
                yield chunk

    @app.post("/subclass")
    async def subclass(request: Request):
        await body_file(Watching(request.scope, request.receive))

    @app.post("/attribute")
    async def attribute(request: Request):
        request._receive = recording(seen)(request.receive)
        await body_file(request)

    client = serve(app)
    gateway.raw("/subclass", b"one").send(client)
    gateway.raw("/attribute", b"two").send(client)
    assert b"".join(seen) == b"onetwo"


def test_body_that_is_only_cut_differently_is_still_spooled(serve, spooled):
    assert_spooled_file(spooled.send(serve(app_with(rewriting(lambda body: body)))))


@pytest.mark.parametrize(
    "change",
    [
        lambda body: body[:200] + b"early" + body[200:],
        lambda body: body[:-200] + b"late" + body[-196:],
        lambda body: body + b"more",
        lambda body: body[:-2],
    ],
    ids=["early", "late", "longer", "shorter"],
)
def test_rewritten_body_gives_what_it_gives_with_no_gateway(serve, spooled, change):
    client = serve(app_with(rewriting(change)))
    by_reference, plain = spooled.send(client), spooled.send_original(client)
    assert (by_reference.status_code, by_reference.json()) == (200, plain.json())


def test_starlettes_own_middleware_costs_no_read(serve, gateway, store):
    app = FastAPI()

    @app.post("/")
    async def endpoint(request: Request):
        async with request.form() as form:
            return form["file"].size

    app.add_middleware(BaseHTTPMiddleware, dispatch=pass_through)
    app.add_middleware(GZipMiddleware)
    app.add_middleware(BaseHTTPMiddleware, dispatch=pass_through)
    spooled = store.take(gateway.form("/", ("file", CONTENT, "a.bin")))
    assert spooled.send(serve(app)).json() == len(CONTENT)
    assert store.ranges == []


@pytest.mark.parametrize("outer", [BaseHTTPMiddleware, CORSMiddleware])
def test_outer_middleware_is_named_if_it_may_read_bodies(gateway, caplog, outer):
    app = create_app()
    app.add_middleware(SpoolgateMiddleware, spool_dir=gateway.spool)
    app.add_middleware(outer, **({"dispatch": pass_through} if outer is BaseHTTPMiddleware else {}))
    client = TestClient(app)
    for _ in range(2):
        client.options("/sync", headers={"spoolgate-probe": gateway.raw("/", b"").folder.name})

    if outer is CORSMiddleware:
        assert not caplog.messages
    else:
        (warning,) = caplog.messages
        assert "(BaseHTTPMiddleware)" in warning
        assert "Add SpoolgateMiddleware last" in warning


def test_manifest_consumed_by_outer_middleware_is_not_blamed_on_the_secret(gateway, caplog):
    inner = SpoolgateMiddleware(create_app(), gateway.spool)
    client = TestClient(wrapping(inner, rewriting(lambda body: b"")))
    assert gateway.raw("/body", b"x").send(client).status_code == 403
    (warning,) = caplog.messages
    assert "Add SpoolgateMiddleware last" in warning
