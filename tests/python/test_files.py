"""`.path`, `move_to` and `body_file`."""

import contextlib
import errno
import io
import os
import shutil
from pathlib import Path

import pytest
from fastapi import BackgroundTasks, FastAPI, Request, UploadFile
from starlette.testclient import TestClient

from apps.basics import create_app
from spoolgate import SpooledFile, body_file, move_to
from spoolgate._content.lazy_file import lazy_file
from spoolgate._content.local import StoredContent

FILE = ("file", b"content", "a.txt")


@pytest.fixture
def media(tmp_path):
    (tmp_path / "media").mkdir()
    return tmp_path / "media"


@pytest.fixture(params=["form", "raw"])
def spooled(request, gateway):
    return gateway.form("/", FILE) if request.param == "form" else gateway.raw("/", b"content")


@pytest.fixture
def client_for(serve, spooled):
    """A client for an app that passes its one file to `handler`."""

    def client_for(handler):
        app = FastAPI()

        @app.post("/")
        async def endpoint(request: Request):
            if not spooled.document["multipart"]:
                return await handler(await body_file(request))
            async with request.form() as form:
                return await handler(form["file"])

        return serve(app)

    return client_for


def test_spooled_file_has_the_manifests_facts_and_moves_with_its_inode(spooled, client_for, media):
    async def handler(file):
        return [file.path, file.sha256, file.detected_type, await file.move_to(media / "a")]

    spooled.document["parts"][0]["sha256"] = "abc"
    received = spooled.send(client_for(handler)).json()
    name = "0.txt" if spooled.document["multipart"] else "0"
    assert received == [str(spooled.folder / name), "abc", "text/plain", str(media / "a")]
    assert (media / "a").samefile(spooled.folder / "0")


def test_plain_upload_has_a_path_until_the_request_ends(spooled, client_for):
    async def handler(file):
        return [
            file.path,
            file.path.read_text(),
            await file.read(),
            file.sha256,
            file.detected_type,
        ]

    path, *rest = spooled.send_original(client_for(handler)).json()
    assert rest == ["content", "content", None, None]
    assert not os.path.exists(os.path.dirname(path))


def test_move_replaces_and_the_upload_reads_on(spooled, client_for, send, media):
    async def handler(file):
        start = await file.read(3)
        await file.move_to(media / "a")
        return [start, await file.read(), file.path]

    (media / "a").write_text("old")
    with (media / "a").open() as old_reader:
        assert send(spooled, client_for(handler)).json() == ["con", "tent", str(media / "a")]
        assert old_reader.read() == "old"
    assert [(p.name, p.read_text()) for p in media.iterdir()] == [("a", "content")]
    assert (media / "a").stat().st_mode & 0o777 == 0o660


def test_upload_keeps_its_bytes_when_its_destination_is_replaced(spooled, client_for, send, media):
    async def handler(file):
        await file.move_to(media / "a")
        move_to(UploadFile(io.BytesIO(b"another request")), media / "a")
        return await file.read()

    assert send(spooled, client_for(handler)).json() == "content"


def test_second_move_makes_a_separate_file(spooled, client_for, send, media):
    async def handler(file):
        await file.move_to(media / "a")
        await file.move_to(media / "b")

    send(spooled, client_for(handler))
    assert (media / "a").read_text() == (media / "b").read_text() == "content"
    assert not (media / "a").samefile(media / "b")


def write_through_the_file(file, _):
    file.truncate(0)
    file.seek(0)
    file.write(b"rewritten")
    file.flush()


def write_through_a_new_descriptor(file, _):
    os.pwrite(file.fileno(), b"rewritten", 0)


def write_with_a_descriptor_lent_before(file, descriptor):
    with contextlib.suppress(OSError):
        os.pwrite(descriptor, b"changed", 0)
    write_through_the_file(file, descriptor)
    os.fstat(descriptor)  # It is still open.


@pytest.mark.parametrize("path_first", [False, True])
@pytest.mark.parametrize(
    "write",
    [write_through_the_file, write_through_a_new_descriptor, write_with_a_descriptor_lent_before],
)
def test_kept_file_is_not_changed_by_a_later_write(
    spooled, client_for, send, media, write, path_first
):
    async def handler(file):
        descriptor = file.file.fileno()
        assert not path_first or file.path.exists()
        await file.move_to(media / "a")
        write(file.file, descriptor)
        await file.seek(0)
        return await file.read()

    assert send(spooled, client_for(handler)).json() == "rewritten"
    assert (media / "a").read_text() == "content"


def test_write_before_a_move_is_kept(spooled, client_for, send, media):
    async def handler(file):
        await file.write(b"in")
        await file.move_to(media / "a")
        await file.write(b"NT")
        await file.move_to(media / "b")

    send(spooled, client_for(handler))
    assert [(media / name).read_text() for name in "ab"] == ["inntent", "inNTent"]


def test_file_object_has_a_name_that_never_leads_to_a_kept_file(spooled, client_for, media):
    async def handler(file):
        size = os.stat(file.file.name).st_size
        await file.move_to(media / "a")
        Path(file.file.name).write_text("rewritten")
        return [size, await file.read(), os.fspath(file.file.name)]

    size, content, copy = spooled.send(client_for(handler)).json()
    assert (size, content, (media / "a").read_text()) == (7, "rewritten", "content")
    assert not os.path.exists(copy)


@pytest.mark.parametrize(
    ("file_mode", "mode", "expected"),
    [
        (None, 0o644, 0o644),
        (None, 0o400, 0o400),
        (None, 0, 0),
        ("0644\n", None, 0o644),
        ("0644\n", 0o600, 0o600),
    ],
)
def test_mode_is_the_one_asked_for_or_else_the_gateways(
    gateway, spooled, client_for, send, media, file_mode, mode, expected
):
    async def handler(file):
        await file.move_to(media / "a", mode=mode)
        move_to(file, media / "b", mode=mode)
        return await file.read()

    if file_mode:
        (gateway.spool / "file_mode").write_text(file_mode)
    assert send(spooled, client_for(handler)).json() == "content"
    assert [(media / name).stat().st_mode & 0o777 for name in "ab"] == [expected, expected]


@pytest.mark.parametrize("mode", [644, -1, "0644"])
def test_mode_that_is_not_permission_bits_is_refused(media, mode):
    with pytest.raises(ValueError, match="such as 0o644"):
        move_to(UploadFile(io.BytesIO(b"x")), media / "a", mode=mode)


@pytest.mark.parametrize(
    ("filename", "extension"),
    [
        ("a.xlsx", ".xlsx"),
        ("dir/v1.2.JPG", ".JPG"),
        ("a.tar.gz", ".tar.gz"),
        ("a", ""),
        ("a.b/../c", ""),
        ("a.$(x)", ""),
        ("a." + "x" * 300, ""),
    ],
    ids=lambda value: value[:12],
)
def test_path_has_the_clients_extension_if_that_is_safe(serve, gateway, send, filename, extension):
    app = FastAPI()

    @app.post("/")
    def endpoint(file: SpooledFile):
        return ["".join(file.path.suffixes), file.path.read_text()]

    spooled = gateway.form("/", ("file", b"content", filename))
    assert send(spooled, serve(app)).json() == [extension, "content"]


def test_background_task_has_the_file_and_then_it_is_closed(serve, gateway, send):
    app, seen = FastAPI(), []

    @app.post("/")
    def endpoint(file: SpooledFile, tasks: BackgroundTasks):
        tasks.add_task(lambda: seen.extend([file, file.path.read_bytes(), file.file.read()]))

    send(gateway.form("/", FILE), serve(app))
    assert seen[1:] == [b"content", b"content"]
    assert seen[0].file.closed


def test_missing_folders_are_made(spooled, client_for, send, media):
    send(spooled, client_for(lambda file: file.move_to(media / "new/er/a")))
    assert (media / "new/er/a").read_text() == "content"


def test_folder_as_the_destination_says_what_is_wrong(spooled, client_for, send, media):
    with pytest.raises(IsADirectoryError, match="file name"):
        send(spooled, client_for(lambda file: file.move_to(media)))


def test_link_to_a_folder_is_not_replaced(spooled, client_for, send, media):
    (link := media / "link").symlink_to(media)
    with pytest.raises(IsADirectoryError):
        send(spooled, client_for(lambda file: file.move_to(link)))
    assert link.is_symlink()


def test_closed_upload_cannot_be_moved(spooled, client_for, send, media):
    async def handler(file):
        await file.close()
        await file.move_to(media / "a")

    with pytest.raises(ValueError, match="closed"):
        send(spooled, client_for(handler))


@pytest.fixture
def other_file_system(monkeypatch):
    def link(*_):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    monkeypatch.setattr(os, "link", link)


@pytest.mark.usefixtures("other_file_system")
def test_move_across_file_systems_copies(spooled, client_for, media):
    spooled.send(client_for(lambda file: file.move_to(media / "a")))
    assert [(p.name, p.read_text()) for p in media.iterdir()] == [("a", "content")]


@pytest.mark.usefixtures("other_file_system")
def test_failed_copy_leaves_the_destination_alone(spooled, client_for, send, media, monkeypatch):
    def fill_the_disk(source, target, _):
        target.write(source.read(1))
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shutil, "copyfileobj", fill_the_disk)
    (media / "a").write_text("old")
    with pytest.raises(OSError, match="No space"):
        send(spooled, client_for(lambda file: file.move_to(media / "a")))
    assert [(p.name, p.read_text()) for p in media.iterdir()] == [("a", "old")]


def test_annotation_and_function_need_no_middleware(media):
    app = FastAPI()

    @app.post("/")
    def endpoint(typed: SpooledFile, plain: UploadFile):
        return [typed.path.read_text(), move_to(plain, media / "a").read_text()]

    response = TestClient(app).post("/", files={"typed": b"one", "plain": b"two"})
    assert response.json() == ["one", "two"]


@pytest.mark.parametrize(
    ("disposition", "filename"),
    [
        ("attachment", None),
        ('attachment; filename="../a b.txt"', "a b.txt"),
        ('attachment; filename=".."', ""),
        ('attachment; filename="é.txt"', "é.txt"),
        ("attachment; filename*=UTF-8''dir%5C%C3%A9%0A.txt", "é.txt"),
    ],
)
def test_raw_body_is_named_by_the_last_component_of_its_disposition(serve, disposition, filename):
    headers = {"content-disposition": disposition.encode()}
    response = serve(create_app()).post("/body-file", content=b"x", headers=headers)
    assert response.json()["filename"] == filename


def test_multipart_body_taken_as_a_file_is_the_whole_body(serve, gateway):
    spooled = gateway.form("/body-file", FILE)
    assert spooled.send(serve(create_app())).json()["length"] == len(spooled.original)


def test_spooled_file_can_be_read_as_text(tmp_path):
    """Django's own files can be, even on Python 3.10, where a `SpooledTemporaryFile` cannot."""
    (tmp_path / "0").write_bytes(b"a,b\r\n")
    with io.TextIOWrapper(lazy_file(StoredContent(str(tmp_path / "0")))) as text:
        assert text.read() == "a,b\n"
