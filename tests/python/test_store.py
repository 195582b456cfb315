"""Uploads whose files are in an object store."""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from fastapi import FastAPI, Form, Request

from harness import MIB
from harness.samples import payload
from harness.wait import TIMEOUT
from spoolgate import Manifest, SpooledFile, StoreError, body_file, move_to

from .fake_gateway import sign
from .fake_store import SIGNATURE, send

CONTENT = payload(2 * MIB + 1)
WHOLE = [range(len(CONTENT))]


@pytest.fixture
def run(gateway, store, serve):
    """Send CONTENT to `endpoint`, in an app that has no spool folder."""

    def run(endpoint, *parts, status=200, **options):
        app = FastAPI()
        app.post("/up")(endpoint)
        spooled = store.take(gateway.form("/up", *(parts or [("file", CONTENT, "a.bin")])))
        response = spooled.send(serve(app, spool_dir=None, **options))
        assert response.status_code == status
        return response.json()

    return run


def test_place_of_a_file_is_known_without_a_request(run, store):
    async def endpoint(file: SpooledFile):
        return [file.size, file.bucket, file.key, file.url]

    answer = run(endpoint)
    (key,) = store.objects
    url = f"{store.origin}/{key}?X-Amz-Signature={SIGNATURE}"
    assert answer == [len(CONTENT), "uploads", key, url]
    assert store.ranges == []


def test_url_is_in_no_repr_and_no_validation_error(run, store, gateway):
    async def endpoint(file: SpooledFile):
        return repr([file, vars(file), file.file, vars(file.file)])

    async def wants_a_number(file: int = Form()):
        pass

    assert SIGNATURE not in run(endpoint)
    assert SIGNATURE not in str(run(wants_a_number, status=422))
    body = store.take(gateway.raw("/up", b"x")).body
    assert SIGNATURE not in repr(Manifest.verify(body, sign(body)))


@pytest.mark.parametrize("how", ["read", "move", "stream"])
def test_event_loop_runs_while_the_store_is_slow(run, store, tmp_path, how):
    asked, loop_ran = threading.Event(), threading.Event()

    def wait_for_the_loop(*request):
        asked.set()
        if loop_ran.wait(TIMEOUT):
            send(*request)

    async def meanwhile():
        while not asked.is_set():
            await asyncio.sleep(0.001)
        loop_ran.set()

    async def endpoint(request: Request):
        if how == "stream":
            work = request.body()
        else:
            file = (await request.form())["file"]
            work = file.read(1) if how == "read" else file.move_to(tmp_path / "kept")
        await asyncio.gather(work, meanwhile())
        await request.close()

    store.faults = [wait_for_the_loop]
    run(endpoint)
    assert [each.start for each in store.ranges].count(0) == 1


@pytest.mark.parametrize("path_first", [True, False])
def test_path_moves_and_reads_share_one_download(run, store, tmp_path, path_first):
    first, second = tmp_path / "first", tmp_path / "second"

    def endpoint(file: SpooledFile):
        file.file.seek(5)
        temporary = file.path if path_first else None
        assert move_to(file, first) == file.path == first
        assert move_to(file, second) == file.path == second
        assert file.file.read() == CONTENT[5:]
        return temporary

    temporary = run(endpoint)
    assert store.ranges == WHOLE
    assert first.read_bytes() == second.read_bytes() == CONTENT
    assert not first.samefile(second)
    assert first.stat().st_mode & 0o777 == 0o660
    assert not (temporary and os.path.exists(temporary))


def test_threads_that_want_the_path_share_one_download(store, gateway):
    file = store.file(gateway, CONTENT)
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(lambda _: file.path, range(4)))
    assert path.read_bytes() == CONTENT
    assert store.ranges == WHOLE


def test_upload_keeps_its_bytes_when_its_destination_is_replaced(store, gateway, tmp_path):
    mine, other = (store.file(gateway, content) for content in (b"mine", b"hers"))
    move_to(mine, tmp_path / "kept")
    move_to(other, tmp_path / "kept")
    assert move_to(mine, tmp_path / "again").read_bytes() == b"mine"


def test_failed_download_leaves_the_destination_as_it_was(store, gateway, tmp_path):
    kept = tmp_path / "media/kept"
    move_to(store.file(gateway, b"before"), kept)
    store.faults = [partial(send, cut_at=MIB), lambda peer, *_: peer.respond(404)]
    with pytest.raises(StoreError, match="404"):
        move_to(store.file(gateway, CONTENT), kept)
    assert [path.read_bytes() for path in kept.parent.iterdir()] == [b"before"]


def test_descriptor_and_writes_work_on_a_private_copy(run, store):
    def endpoint(file: SpooledFile):
        assert os.pread(file.file.fileno(), 4, MIB) == CONTENT[MIB : MIB + 4]
        file.file.seek(1)
        file.file.write(b"edit")
        file.file.seek(0)
        assert file.file.read() == CONTENT[:1] + b"edit" + CONTENT[5:]

    run(endpoint)
    assert store.ranges == WHOLE


def test_name_downloads_only_when_it_is_used(run, store):
    def endpoint(file: SpooledFile):
        name = file.file.name
        assert store.ranges == []
        return [os.stat(name).st_size, file.path.suffix]

    assert run(endpoint) == [len(CONTENT), ".bin"]
    assert store.ranges == WHOLE


@pytest.mark.parametrize("path_first", [True, False])
def test_kept_file_has_its_mode_and_outlasts_a_write(run, tmp_path, path_first):
    kept = tmp_path / "kept"

    def endpoint(file: SpooledFile):
        assert not path_first or file.path.exists()
        move_to(file, kept, mode=0o604)
        file.file.truncate(3)
        assert file.file.read() == CONTENT[:3]

    run(endpoint)
    assert (kept.read_bytes() == CONTENT, kept.stat().st_mode & 0o777) == (True, 0o604)


def test_watched_body_is_fetched_once_and_keeps_its_place(store, gateway, serve):
    def watch(app):
        return lambda scope, receive, send: app(scope, lambda: receive(), send)

    app = FastAPI()
    app.add_middleware(watch)

    @app.post("/up")
    async def endpoint(request: Request):
        return (await body_file(request)).key

    response = store.take(gateway.raw("/up", CONTENT)).send(serve(app, spool_dir=None))
    assert [response.json()] == list(store.objects)
    assert sum(map(len, store.ranges)) == len(CONTENT)


def test_many_files_hold_few_connections_and_cost_a_request_each(run, store):
    content = CONTENT[:100_000]

    def endpoint(files: list[SpooledFile]):
        before = len(os.listdir("/dev/fd"))
        assert all(file.file.read(10) == content[:10] for file in files)
        assert len(os.listdir("/dev/fd")) - before < len(files)
        for file in files:
            assert b"".join(iter(partial(file.file.read, 1000), b"")) == content[10:]

    run(endpoint, *[("files", content, "a")] * 60)
    assert len(store.ranges) == 60


def test_form_that_is_not_wrapped_parses_the_real_bytes(run):
    async def endpoint(file: SpooledFile):
        return [await file.read() == CONTENT, file.url]

    assert run(endpoint, wrap_form=False) == [True, None]


def test_raw_body_is_taken_without_a_request(store, gateway, serve):
    app = FastAPI()

    @app.post("/up")
    async def endpoint(request: Request):
        return (await body_file(request)).key

    response = store.take(gateway.raw("/up", CONTENT)).send(serve(app, spool_dir=None))
    assert [response.json()] == list(store.objects)
    assert store.ranges == []


def test_end_of_a_lease_removes_the_download(store, gateway):
    body = store.take(gateway.raw("/up", b"content")).body
    with Manifest.verify(body, sign(body)).lease() as manifest:
        path = manifest.files[0].path
        assert path.read_bytes() == b"content"
    assert not path.exists()
