"""The app's own `max_body_size` judges the client's body, never the manifest."""

import pytest
from fastapi import FastAPI, Request, UploadFile
from starlette.middleware.base import BaseHTTPMiddleware

from apps.styles import create_app, pass_through
from spoolgate import body_file
from spoolgate._body import body_limit


async def read_form(file: UploadFile): ...


async def read_file(request: Request):
    await body_file(request)


async def read_body(request: Request):
    await request.body()


async def read_nothing(): ...


@pytest.mark.parametrize("endpoint", [read_form, read_file, read_body, read_nothing])
@pytest.mark.parametrize("layered", [False, True], ids=["bare", "layered"])
@pytest.mark.parametrize(
    ("app_room", "route_room", "status"),
    [
        (0, None, 200),
        (-1, None, 413),
        (None, 0, 200),
        (None, -1, 413),
        (-4990, 0, 200),
        (9, -1, 413),
    ],
)
def test_limit_holds_to_the_byte(serve, gateway, endpoint, layered, app_room, route_room, status):
    if endpoint is read_form:
        spooled = gateway.form("/", ("file", b"x" * 5000, "a"))
    else:
        spooled = gateway.raw("/", b"x" * 5000)

    def limit(room):
        return None if room is None else len(spooled.original) + room

    app = FastAPI(max_body_size=limit(app_room))
    app.add_api_route("/", endpoint, methods=["POST"], max_body_size=limit(route_room))
    if layered:
        app.add_middleware(BaseHTTPMiddleware, dispatch=pass_through)
    client = serve(app)
    by_reference, plain = spooled.send(client), spooled.send_original(client)
    assert (by_reference.status_code, by_reference.text) == (status, plain.text)


def test_endpoint_does_not_run_for_a_body_over_the_limit(serve, gateway):
    ran = []
    app = FastAPI(max_body_size=1000)

    @app.post("/")
    def endpoint(file: UploadFile):
        ran.append(file)

    assert gateway.form("/", ("file", b"x" * 1000, "a")).send(serve(app)).status_code == 413
    assert not ran


def test_limit_holds_if_starlettes_limiter_is_not_recognised(serve, gateway, monkeypatch):
    monkeypatch.setattr(body_limit, "_LIMITER_KEY", "renamed")
    client = serve(create_app(max_body_size=1000))
    assert gateway.raw("/body", b"x" * 1000).send(client).status_code == 200
    assert gateway.raw("/body", b"x" * 1001).send(client).status_code == 413
