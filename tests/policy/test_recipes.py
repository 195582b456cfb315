"""Each TOML block of docs/how-to/limit-uploads.md, as it stands there."""

import gzip
import re
import shutil

import pytest

from harness import KIB, MIB, field, file, run_cli
from harness.process import ROOT
from harness.tools import unavailable

from .route import Route, contents, sample, sha256

PAGE = (ROOT / "docs/how-to/limit-uploads.md").read_text()
RECIPES = dict(re.findall(r"^## ([^\n]+)\n.*?```toml\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))


@pytest.fixture
def recipe(servers, app):
    def start(title, name, path):
        return Route(servers.gateway(app, RECIPES[title]), app, name, path)

    return start


def test_every_block_of_the_page_is_tried_below():
    assert list(RECIPES) == ["Avatar", "Documents", "Video", "JSON API"]
    assert PAGE.count("```toml") == len(RECIPES)


def test_recipes_load_together_with_no_warning(tmp_path):
    config = 'upstream = "127.0.0.1:8000"\n' + "".join(RECIPES.values())
    (tmp_path / "spoolgate.toml").write_text(config)
    result = run_cli("check", cwd=tmp_path)
    assert result.returncode == 0
    assert "warning" not in (result.stdout + result.stderr).lower()


def test_avatar_takes_one_small_picture(recipe):
    route, photo = recipe("Avatar", "avatar", "/users/7/avatar"), sample("photo.jpg")
    assert contents(route.post_form(file("file", "me.jpg", photo)).accepted()) == [sha256(photo)]
    route.post_form(file("file", "me.jpg", sample("program.elf"))).refused(415, "type_not_allowed")
    large = route.post_form(file("file", "me.jpg", photo.ljust(5 * MIB + 1, b"\0")))
    large.refused(413, "file_too_large", filename="me.jpg")


def test_documents_are_hashed_and_must_fit_their_names(recipe):
    route = recipe("Documents", "documents", "/documents")
    documents = {n: sample(n) for n in ["report.pdf", "report.docx", "sheet.xlsx", "report.odt"]}
    documents["people.csv"] = b"name,city\n"
    files = [file("files", name, content) for name, content in documents.items()]
    parts = route.post_form(*files, field("title", b"Q3")).accepted()
    assert [part["sha256"] for part in parts[:-1]] == [sha256(c) for c in documents.values()]
    renamed = route.post_form(*files, file("files", "scan.docx", sample("report.pdf")))
    renamed.refused(415, "type_not_allowed", filename="scan.docx")


def test_video_is_taken_from_a_signed_in_user(servers, recipe):
    if shutil.disk_usage(servers.root).free < 6 * 1024 * MIB:
        unavailable("the recipe keeps 5 GiB free")
    route, clip = recipe("Video", "video", "/users/7/video"), sample("clip.mp4") + bytes(MIB)
    assert (
        route.post_form(file("file", "a.mp4", clip)).accepted()[0]["detected_type"] == "video/mp4"
    )
    assert contents(route.post(clip, method="PUT").accepted()) == [sha256(clip)]
    route.announce(len(clip), {"X-Answer": 401}).denied(401)
    route.post_form(file("file", "a.mp4", sample("bundle.zip"))).refused(415, "type_not_allowed")


def test_json_api_bounds_plain_and_compressed_bodies(recipe):
    route = recipe("JSON API", "api", "/api/notes")
    plain = {"Content-Type": "application/json"}
    packed = plain | {"Content-Encoding": "gzip"}
    assert contents(route.post(b'{"a": 1}', plain).accepted()) == [sha256(b'{"a": 1}')]
    route.post(gzip.compress(b"{}".ljust(2 * MIB)), packed).accepted()
    route.post(b"{}".ljust(256 * KIB + 1), plain).refused(413, "body_too_large")
    route.post(gzip.compress(b"{}".ljust(2 * MIB + 1)), packed).refused(413, "decoded_too_large")
