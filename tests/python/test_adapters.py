"""What holds on every release that an adapter accepts. `make test-old-adapters` has the oldest."""

import asyncio
import json
import subprocess
import sys
from typing import Annotated

import httpx
import pytest

from harness.process import ROOT, environment
from spoolgate import move_to

from .fake_gateway import sign

CONTENT = b"content" * 100_000


class AsgiClient:
    def __init__(self, app):
        self._transport = httpx.ASGITransport(app)

    def request(self, *args, **kwargs):
        async def request():
            async with httpx.AsyncClient(transport=self._transport, base_url="http://a") as client:
                return await client.request(*args, **kwargs)

        return asyncio.run(request())


def wsgi_client(app):
    return httpx.Client(transport=httpx.WSGITransport(app), base_url="http://a")


def django_app(kind, spool, kept):
    from django.conf import settings
    from django.http import JsonResponse
    from django.urls import path

    import spoolgate.django

    def upload(request):
        move_to(request.FILES["file"], kept)
        return JsonResponse({"title": request.POST["title"]})

    if not settings.configured:
        settings.configure(SECRET_KEY="only for tests")
    settings.ALLOWED_HOSTS, settings.ROOT_URLCONF = (
        ["a"],
        type("Urls", (), {"urlpatterns": [path("up", upload)]}),
    )
    return getattr(spoolgate.django, f"get_{kind}_application")(spool)


def django_wsgi(spool, kept):
    return wsgi_client(django_app("wsgi", spool, kept))


def django_asgi(spool, kept):
    return AsgiClient(django_app("asgi", spool, kept))


def flask(spool, kept):
    from flask import Flask, request

    from spoolgate.flask import Spoolgate

    app = Flask("site")
    app.config["MAX_CONTENT_LENGTH"] = 2 * len(CONTENT)
    Spoolgate(app, spool)

    @app.post("/up")
    def upload():
        request.files["file"].save(kept)
        return {"title": request.form["title"]}

    return wsgi_client(app)


def quart(spool, kept):
    from quart import Quart, request

    from spoolgate.quart import Spoolgate

    app = Quart("site")
    Spoolgate(app, spool)

    @app.post("/up")
    async def upload():
        await (await request.files)["file"].save(kept)
        return {"title": (await request.form)["title"]}

    return AsgiClient(app)


def litestar(spool, kept):
    from litestar import Litestar, post
    from litestar.params import Body

    from spoolgate.litestar import SpoolgatePlugin

    @post("/up")
    async def upload(data: Annotated[dict, Body(media_type="multipart/form-data")]) -> dict:
        move_to(data["file"], kept)
        return {"title": data["title"]}

    return AsgiClient(Litestar([upload], plugins=[SpoolgatePlugin(spool)], logging_config=None))


@pytest.fixture(params=[django_wsgi, django_asgi, flask, quart, litestar])
def client(request, gateway, tmp_path):
    return request.param(gateway.spool, tmp_path / "kept")


@pytest.mark.parametrize("by_reference", [True, False])
def test_form_arrives_whole_and_a_spooled_file_is_not_copied(
    client, gateway, tmp_path, by_reference
):
    spooled = gateway.form("/up", ("file", CONTENT, "a.txt"), ("title", b"Q3"))
    answer = spooled.send(client) if by_reference else spooled.send_original(client)
    assert answer.json() == {"title": "Q3"}
    assert (tmp_path / "kept").read_bytes() == CONTENT
    assert (tmp_path / "kept").samefile(spooled.folder / "0") == by_reference


def test_endpoints_are_listed_only_for_a_signed_question(client):
    def ask(signature):
        headers = {"Spoolgate-Probe": f"survey {nonce} {signature}"}
        question = json.dumps({"path": "/up", "patterns": ["/up"], "methods": []})
        return client.request("OPTIONS", "/up", headers=headers, content=question)

    nonce = "a" * 32
    message = f"spoolgate-survey-question:{nonce}".encode()
    others = [f"spoolgate-{kind}:{nonce}".encode() for kind in ("probe", "report-question")]
    for wrong in ["v1=", sign(message, b"another"), *map(sign, others)]:
        assert (ask(wrong).status_code, ask(wrong).content) == (204, b"")
    survey = ask(sign(message)).json()
    assert survey["gap"] is None
    [endpoint] = [it for it in survey["endpoints"] if ["POST", "/up"] in it["requests"]]
    assert endpoint["name"].endswith(".upload")


@pytest.mark.parametrize(
    ("adapter", "package", "release", "needed"),
    [
        ("django", "Django", "3.1.14", "3.2"),
        ("flask", "Flask", "1.1.4", "2.0"),
        ("flask", "Werkzeug", "2.2.3", "2.3"),
        ("quart", "Quart", "0.19.9", "0.20"),
        ("litestar", "Litestar", "2.9.1", "2.17"),
    ],
)
def test_older_release_gives_one_clear_error_at_import(tmp_path, adapter, package, release, needed):
    (record := tmp_path / f"{package}-{release}.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: {package}\nVersion: {release}\n")
    done = subprocess.run(
        [sys.executable, "-c", f"import spoolgate.{adapter}"],
        env=environment({"PYTHONPATH": f"{tmp_path}:{ROOT / 'python'}"}),
        stderr=subprocess.PIPE,
        text=True,
    )
    error = f"ImportError: spoolgate needs {package} {needed} or later, and this is {release}."
    assert done.stderr.splitlines()[-1].startswith(error)
