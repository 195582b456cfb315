"""`max_pixels`, held against what Pillow makes of the same bytes."""

import base64
import gzip
import io
import struct

import pytest
from PIL import Image

from harness import KIB, field, file
from harness.multipart import part
from harness.pictures import (
    LARGE,
    MEASURED,
    PIXELS,
    SMALL,
    UNMEASURED,
    opened_pixels,
    patched,
    written,
)
from harness.process import ROOT

from .route import URLENCODED, contents, sha256

TOO_LARGE, UNREADABLE = (413, "image_too_large"), (415, "image_unreadable")
ONE_SHORT = f'max_pixels = {PIXELS - 1}\nmax_body = "8MiB"'
EXACT = f'max_pixels = {PIXELS}\nmax_body = "8MiB"'
one_mode = pytest.mark.parametrize("mode", ["stream"])


def disguised(content):
    return file("doc", "a.txt", content, "text/plain")


@one_mode
def test_limit_is_exactly_the_size_at_which_pillow_opens_the_file(route_with, subtests):
    roomy, tight = route_with(EXACT), route_with(ONE_SHORT)
    for name, make in MEASURED.items():
        with subtests.test(name):
            content = make()
            assert opened_pixels(content) == PIXELS
            assert contents(roomy.post_form(disguised(content)).accepted()) == [sha256(content)]
            tight.post_form(disguised(content)).refused(*TOO_LARGE)


@one_mode
def test_other_formats_that_pillow_opens_do_not_pass(route_with, subtests):
    route = route_with(EXACT)
    for name, make in UNMEASURED.items():
        with subtests.test(name):
            assert opened_pixels(make()) > 0
            problem = route.post_form(disguised(make())).refused(*UNREADABLE, filename="a.txt")
            assert "send it as JPEG or PNG" in problem["detail"]
    route.post(b"Name: a\n" * 600 + b"Image size (x*y): 9999*9999\n\x1a").refused(*UNREADABLE)


@pytest.mark.parametrize("name", ["PNG", "JPEG behind megabytes", "TIFF with a late directory"])
def test_refusal_names_the_file_in_every_mode(route_with, name):
    route, content = route_with(ONE_SHORT), MEASURED[name]()
    small = file("first", "small.png", written("PNG", SMALL))
    upload = route.post_form(field("title", b"GIF89a"), small, file("photo", "b.png", content))
    problem = upload.refused(*TOO_LARGE, field="photo", filename="b.png", limit=PIXELS - 1)
    assert "320 by 200 pixels" in problem["detail"]
    route.post(content, framing="chunked").refused(*TOO_LARGE, field=None)
    route.post_form(small).accepted()


def test_refusal_comes_before_the_rest_is_sent(route_with):
    route_with(ONE_SHORT).post_start(written("BMP")[: 8 * KIB]).refused(*TOO_LARGE)


@one_mode
def test_picture_with_no_readable_size_does_not_pass(route_with):
    route = route_with(EXACT)
    cuts = {"JPEG": 100, "PNG": 18, "GIF": 8, "WEBP": 20, "BMP": 20, "TIFF": 16, "HEIF": 60}
    for kind, length in cuts.items():
        problem = route.post(written(kind)[:length]).refused(*UNREADABLE)
        assert "size cannot be read" in problem["detail"]


@one_mode
def test_tiff_cannot_hide_a_page_behind_the_reader(route_with):
    pages = written("TIFF", LARGE, SMALL)
    links = [4]
    for _ in range(2):
        [start] = struct.unpack_from("<I", pages, links[-1])
        links.append(start + 2 + 12 * struct.unpack_from("<H", pages, start)[0])
    large, small = (struct.unpack_from("<I", pages, link)[0] for link in links[:2])
    for link, target in zip(links, [small, 0, large], strict=True):
        pages = patched(pages, link, "<I", target)
    assert opened_pixels(pages) == PIXELS
    route_with(ONE_SHORT).post(pages).refused(*UNREADABLE)


@one_mode
def test_jpeg_cannot_hide_a_picture_in_the_headers_of_another(route_with):
    content = written("MPO", SMALL, SMALL, LARGE)
    second = content.index(b"\xff\xd8\xff", 3)
    content = patched(content, second + 2, ">HH", 0xFFE1, 0xFFFF)
    with Image.open(io.BytesIO(content)) as picture:
        picture.seek(2)
        assert picture.size == LARGE
    route_with(ONE_SHORT).post(content).refused(*UNREADABLE)


@one_mode
def test_jpeg_passes_with_an_index_of_pictures_that_are_gone(route_with):
    content = written("MPO", SMALL, LARGE)
    route_with(ONE_SHORT).post(content[: content.rindex(b"\xff\xd8\xff")]).accepted()


@one_mode
def test_files_that_are_not_pictures_pass(route_with):
    route = route_with("max_pixels = 1")
    samples = [it for it in (ROOT / "tests/samples").iterdir() if it.stem != "photo"]
    texts = [
        b"",
        b"BMI,age\n22.5,40\n23.1,41\n",
        b"P1 is the first priority\n",
        b"P1\t0.5\t0.7\nP2\t1\t2\n",
        b"P1 # urgent\nThe site is down\n",
        b"P2 2024-01-01 outage\n",
        bytes.fromhex("10000000 00000a00 0c000600 05000800"),  # a FlatBuffer
        b"SIMPLE things\n",
        b"Name: Ada\nDate: today\n" * 300,
        b"/* a comment */\n#define width 3\nint main() {}\n",
    ]
    for content in texts + [it.read_bytes() for it in samples]:
        route.post_form(file("doc", "a.png", content, "image/png")).accepted()


def test_no_label_or_encoding_hides_a_picture(route_with):
    route, content = route_with(ONE_SHORT), written("PNG")
    route.post(b"GIF89a=zzzzzz", URLENCODED).refused(*TOO_LARGE)
    compressed = route.post(gzip.compress(content), {"Content-Encoding": "gzip"})
    compressed.refused(415, "encoding_not_supported")
    head = ['Content-Disposition: form-data; name="a"; filename="a.png"']
    encoded = part([*head, "Content-Transfer-Encoding: base64"], base64.b64encode(content))
    route.post_form(encoded).refused(415, "encoding_not_supported", filename="a.png")
    plain = part([*head, "Content-Transfer-Encoding: binary"], written("PNG", SMALL))
    route.post_form(plain).accepted()


def test_without_enforce_it_only_reports(route_with):
    route, files = route_with(f"{ONE_SHORT}\nenforce = false"), [written("BMP"), written("ICO")]
    upload = route.post_form(*map(disguised, files))
    parts = upload.accepted(would_refuse=["image_too_large", "image_unreadable"])
    assert contents(parts) == [sha256(content) for content in files]


@one_mode
@pytest.mark.parametrize("value", ["false", '"unlimited"'])
def test_route_can_turn_off_the_default(route_with, value):
    route = route_with(f"max_pixels = {value}", "[defaults]\nmax_pixels = 1")
    route.post(written("ICO")).accepted()
