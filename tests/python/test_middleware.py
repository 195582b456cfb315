"""The pure ASGI base, with no framework behind it."""

import asyncio
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import spoolgate
from spoolgate import SpoolgateMiddleware

from .fake_gateway import FORM_TYPE, MEDIA_TYPE, is_leased, sign

MIB = 1024 * 1024


class Recorder:
    """An app that reads the whole body."""

    def __init__(self):
        self.headers = None
        self.chunks = []

    async def __call__(self, scope, receive, send):
        self.headers = dict(scope["headers"])
        more = True
        while more:
            message = await receive()
            self.chunks.append(message["body"])
            more = message["more_body"]
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": b""})


def call(middleware, headers, chunks, **scope):
    """Return the response's status, headers and body."""
    incoming = [{"type": "http.request", "body": chunk, "more_body": True} for chunk in chunks]
    incoming.append({"type": "http.request", "body": b"", "more_body": False})
    sent = []

    async def receive():
        return incoming.pop(0) if incoming else {"type": "http.disconnect"}

    async def send(message):
        sent.append(message)

    pairs = [(name.encode(), value.encode()) for name, value in headers.items()]
    scope = {"type": "http", "method": "POST", "path": "/up", "headers": pairs} | scope
    asyncio.run(middleware(scope, receive, send))
    return sent[0]["status"], dict(sent[0]["headers"]), sent[1]["body"]


def deliver(middleware, spooled, **scope):
    return call(middleware, spooled.headers, [spooled.body[:9], spooled.body[9:]], **scope)[0]


def probe(middleware, nonce, store=None):
    question = {"spoolgate-probe": nonce} | ({"spoolgate-store": store} if store else {})
    status, headers, _ = call(middleware, question, [], method="OPTIONS")
    assert status == 204
    answer = headers.get(b"spoolgate-probe")
    assert headers.get(b"spoolgate-accept") == (b"offer, repeat" if answer else None)
    return answer


@pytest.fixture
def app():
    return Recorder()


@pytest.fixture
def middleware(app, gateway):
    return SpoolgateMiddleware(app, gateway.spool)


def test_plain_request_passes_with_no_spool_and_no_warning(app, caplog):
    assert call(SpoolgateMiddleware(app), {"content-type": "a/b"}, [b"hi"])[0] == 200
    assert (app.headers, app.chunks) == ({b"content-type": b"a/b"}, [b"hi", b""])
    assert not caplog.records


@pytest.mark.parametrize("size", [0, 1, MIB - 80, MIB, 3 * MIB + 1])
def test_app_gets_the_original_body_and_headers_in_bounded_chunks(app, middleware, gateway, size):
    content = random.Random(size).randbytes(size)
    parts = ("file", content, "a"), ("binary", content), ("empty", b"", "b"), ("text", b"x")
    spooled = gateway.form("/up", *parts)
    assert deliver(middleware, spooled) == 200
    assert b"".join(app.chunks) == spooled.original
    assert max(map(len, app.chunks)) <= MIB
    assert app.headers == {
        b"content-type": FORM_TYPE.encode(),
        b"content-length": b"%d" % len(spooled.original),
    }


@pytest.mark.parametrize(("sent", "restored"), [(None, None), ("a/b; x=é", b"a/b; x=\xe9")])
def test_content_type_is_restored_exactly(app, middleware, gateway, sent, restored):
    assert deliver(middleware, gateway.raw("/up", b"x", content_type=sent)) == 200
    assert app.headers.get(b"content-type") == restored


def test_cancelled_and_concurrent_reads_neither_lose_nor_repeat_bytes(gateway):
    spooled = gateway.raw("/up", b"a" * MIB + b"b" * MIB)
    seen = []

    async def app(scope, receive, send):
        cancelled = asyncio.ensure_future(receive())
        await asyncio.sleep(0)
        cancelled.cancel()
        seen.extend(await asyncio.gather(receive(), receive()))
        seen.append(await receive())
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": b""})

    deliver(SpoolgateMiddleware(app, gateway.spool), spooled)
    assert seen.pop() == {"type": "http.disconnect"}
    assert b"".join(sorted(message["body"] for message in seen)) == spooled.original


def test_lease_is_held_while_the_app_runs_and_released_when_it_fails(gateway):
    spooled = gateway.raw("/up", b"x")

    async def app(scope, receive, send):
        raise RuntimeError(f"leased: {is_leased(spooled.folder)}")

    with pytest.raises(RuntimeError, match="leased: True"):
        deliver(SpoolgateMiddleware(app, gateway.spool), spooled)
    assert not is_leased(spooled.folder)


@pytest.mark.parametrize(
    "headers",
    [
        {"content-type": MEDIA_TYPE},
        {"content-type": MEDIA_TYPE.upper() + "; charset=utf-8"},
        {"content-type": MEDIA_TYPE, "spoolgate-signature": "v1=00"},
        {"content-type": "application/json", "spoolgate-signature": "v1=00"},
    ],
)
def test_unverified_manifest_never_reaches_the_app(app, middleware, gateway, headers):
    status, response_headers, body = call(middleware, headers, [gateway.raw("/up", b"x").body])
    assert (status, response_headers[b"content-type"]) == (403, b"application/problem+json")
    assert json.loads(body) == {
        "status": 403,
        "title": "Forbidden",
        "code": "invalid_reference",
        "detail": "The manifest has no valid signature.",
    }
    assert app.headers is None


def test_wrong_secret_is_named_in_the_log_once(middleware, gateway, monkeypatch, caplog):
    monkeypatch.setenv("SPOOLGATE_SECRET", "another")
    spooled = gateway.raw("/up", b"x")
    assert [deliver(middleware, spooled), deliver(middleware, spooled)] == [403, 403]
    (warning,) = caplog.messages
    assert "the gateway has another secret" in warning


def test_offer_is_served_from_the_spool(app, middleware, gateway):
    spooled = gateway.raw("/up", b"spooled")
    status, headers, _ = call(middleware, spooled.offer_headers, [b"unasked"])
    assert (status, headers) == (200, {b"spoolgate-offer": b"taken"})
    assert app.chunks == [b"spooled"]
    assert app.headers == {b"content-type": b"text/plain", b"content-length": b"7"}


def test_body_that_follows_a_taken_offer_is_discarded(app, gateway):
    async def listening(scope, receive, send):
        await app(scope, receive, send)
        app.chunks.append(await receive())

    spooled = gateway.raw("/up", b"spooled")
    call(SpoolgateMiddleware(listening, gateway.spool), spooled.offer_headers, [b"spo", b"oled"])
    assert app.chunks == [b"spooled", {"type": "http.disconnect"}]


@pytest.mark.parametrize("fault", ["signature", "base64", "target", "file", "secret"])
def test_offer_that_cannot_be_taken_is_a_plain_upload(app, middleware, gateway, fault, caplog):
    spooled = gateway.raw("/other" if fault == "target" else "/up", b"spooled")
    offer = spooled.offer_headers | {
        "signature": {"spoolgate-offer-signature": "v1=00"},
        "base64": {"spoolgate-offer": "?"},
    }.get(fault, {})
    if fault == "file":
        (spooled.folder / "0").unlink()
    if fault == "secret":
        (gateway.spool / "secret").unlink()

    assert call(middleware, offer, [b"as sent"])[:2] == (200, {})
    assert b"".join(app.chunks) == b"as sent"
    assert app.headers == {b"content-type": b"text/plain", b"content-length": b"7"}
    assert ("secret" in caplog.text) == (fault in ("signature", "secret"))


def test_manifest_over_64_mib_is_refused(middleware):
    status, _, body = call(middleware, {"spoolgate-signature": "v1=00"}, [b" " * MIB] * 65)
    assert status == 403
    assert b"64 MiB" in body


@pytest.mark.parametrize(
    ("target", "scope", "status"),
    [
        ("/up?", {"raw_path": b"/up"}, 200),
        ("/%75p?a=%20", {"raw_path": b"/%75p", "query_string": b"a=%20"}, 200),
        ("/%75p", {"raw_path": None}, 200),
        ("/up?a", {"raw_path": b"/up?a", "query_string": b"a"}, 200),
        ("/up", {"raw_path": b"/api/up", "root_path": "/api"}, 200),
        ("/up", {"raw_path": b"/up", "root_path": "/api"}, 200),
        ("/old", {"raw_path": b"/old", "path": "/rewritten"}, 200),
        ("/sub/up", {"raw_path": b"/sub/up", "root_path": "/sub", "app_root_path": ""}, 200),
        ("/up", {"raw_path": b"/sub/up", "root_path": "/sub", "app_root_path": ""}, 403),
        ("/up", {"raw_path": b"/admin/up"}, 403),
        ("/up?a", {"raw_path": b"/up%3Fa"}, 403),
        ("/up?user=1", {"query_string": b"user=2"}, 403),
        ("/up", {"method": "PUT"}, 403),
    ],
    ids=str,
)
def test_manifest_holds_only_for_its_own_request(middleware, gateway, target, scope, status):
    assert deliver(middleware, gateway.raw(target, b"x"), **scope) == status


def test_probe_is_answered_only_for_a_folder_in_the_spool(app, middleware, gateway):
    nonce = gateway.raw("/up", b"x").folder.name
    assert probe(middleware, nonce) == sign(b"spoolgate-probe:" + nonce.encode()).encode()
    for other in ("0" * 32, "", ".", f"{nonce}/.", str(gateway.spool)):
        assert probe(middleware, other) is None
    assert app.headers is None


def test_missing_folder_is_a_warning_only_in_a_spool_that_never_worked(middleware, gateway, caplog):
    assert probe(middleware, gateway.raw("/up", b"x").folder.name)
    assert probe(middleware, "0" * 32) is None
    assert not caplog.messages

    assert probe(SpoolgateMiddleware(None, gateway.spool), "0" * 32) is None
    assert "cannot be read" in caplog.text


def test_ordinary_options_request_reaches_the_app(middleware):
    assert call(middleware, {}, [], method="OPTIONS")[0] == 200


def test_probe_for_an_object_store_needs_the_key_and_no_folder(app, monkeypatch, caplog):
    middleware, nonce = SpoolgateMiddleware(app), "a" * 32
    assert probe(middleware, nonce, "s3") is None
    assert "SPOOLGATE_SECRET" in caplog.text
    monkeypatch.setenv("SPOOLGATE_SECRET", "new")
    answer = sign(b"spoolgate-probe:" + nonce.encode(), b"new")
    assert probe(middleware, nonce, "s3") == answer.encode()
    assert probe(middleware, nonce) is None
    assert probe(middleware, nonce, "unheard-of") is None


def test_probe_is_answered_with_both_secrets(app, monkeypatch):
    monkeypatch.setenv("SPOOLGATE_SECRET", "new")
    monkeypatch.setenv("SPOOLGATE_PREVIOUS_SECRET", "old")
    answers = [sign(b"spoolgate-probe:" + b"a" * 32, key) for key in (b"new", b"old")]
    assert probe(SpoolgateMiddleware(app), "a" * 32, "s3") == ", ".join(answers).encode()


def test_secret_may_appear_and_change_after_the_start(middleware, gateway, caplog):
    nonce = gateway.raw("/up", b"x").folder.name
    (gateway.spool / "secret").unlink()
    assert [probe(middleware, nonce), probe(middleware, nonce)] == [None, None]
    (warning,) = caplog.messages
    assert "Cannot read the secret" in warning
    for key in (b"first", b"other"):
        (gateway.spool / "secret").write_bytes(key)
        assert probe(middleware, nonce).decode() == sign(b"spoolgate-probe:" + nonce.encode(), key)


def test_manifest_with_no_spool_dir_is_refused_with_one_warning(app, gateway, caplog):
    middleware, spooled = SpoolgateMiddleware(app), gateway.raw("/up", b"x")
    assert [deliver(middleware, spooled), deliver(middleware, spooled)] == [403, 403]
    (warning,) = caplog.messages
    assert "SPOOLGATE_SPOOL_DIR" in warning


def test_base_works_without_any_installed_package():
    program = "from spoolgate import Manifest, SpoolgateMiddleware; SpoolgateMiddleware(None)"
    environment = os.environ | {"PYTHONPATH": str(Path(spoolgate.__file__).parents[1])}
    run = subprocess.run([sys.executable, "-S", "-c", program], env=environment, timeout=60)
    assert run.returncode == 0
