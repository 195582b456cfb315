"""`allow_types` and `allow_extensions`, on files made by real tools."""

import json
import random
from email.message import Message
from email.utils import collapse_rfc2231_value

import pytest
from werkzeug.http import parse_options_header

from harness import FORM_HEADERS, KIB, field, file, form
from harness.multipart import part

from .route import contents, sample, sha256

OFFICE = "application/vnd.openxmlformats-officedocument"
DOCX = f"{OFFICE}.wordprocessingml.document"
XLSX = f"{OFFICE}.spreadsheetml.sheet"
ODT = "application/vnd.oasis.opendocument.text"
CSV = "name;city\r\nZoë;Köln\r\n"
SVG = b'<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>'
PROLOG = b'<?xml version="1.0"?>\n<!-- a logo -->\n<!DOCTYPE svg>\n'
HTML = b"<!DOCTYPE html>\n<html><body><script>alert(1)</script></body></html>"
UNKNOWN = "application/octet-stream"


@pytest.fixture
def allowing(route_with, mode):
    """Starts a route with these lists, and gives its `Judge`."""

    def start(types=None, extensions=None):
        lists = {"allow_types": types, "allow_extensions": extensions}
        lines = [f"{key} = {json.dumps(value)}" for key, value in lists.items() if value]
        return Judge(route_with("\n".join(lines)), mode)

    return start


class Judge:
    def __init__(self, route, mode):
        self.route = route
        self.mode = mode

    def passes(self, name, content, detected, declared=UNKNOWN):
        [part] = self.route.post_form(file("doc", name, content, declared)).accepted()
        assert (part["filename"], part["content"]) == (name, sha256(content))
        assert part["detected_type"] == (detected if self.mode == "spool" else None)

    def refuses(self, name, content, reason, declared=UNKNOWN):
        upload = self.route.post_form(file("doc", name, content, declared))
        problem = upload.refused(415, "type_not_allowed", field="doc", filename=name)
        assert reason in problem["detail"]


def test_csv_passes_in_any_encoding_as_windows_declares_it(allowing):
    judge = allowing(["text/csv"])
    for encoding in ["utf-8", "utf-8-sig", "utf-16", "cp1252"]:
        judge.passes("people.csv", CSV.encode(encoding), "text/csv", "application/vnd.ms-excel")
    judge.refuses("people.csv", sample("sheet.xlsx"), XLSX, "application/vnd.ms-excel")


def test_text_takes_its_kind_from_the_extension_or_else_the_declared_type(allowing):
    judge = allowing(["text/csv", "application/json", "text/markdown"])
    judge.passes("a.json", b'{"a": 1}', "application/json")
    judge.passes("a.md", b"# Title\n", "text/markdown")
    judge.passes("export", b"a,b\n", "text/csv", "text/csv")
    judge.refuses("a.txt", b"a,b\n", "text/plain")
    judge.refuses("a.json", bytes(range(256)), UNKNOWN, "application/json")


@pytest.mark.parametrize(
    ("kind", "names", "other"),
    [
        (DOCX, ["report.docx"], "sheet.xlsx"),
        (XLSX, ["sheet.xlsx", "streamed.xlsx", "zip64.xlsx"], "report.docx"),
        (ODT, ["report.odt", "repacked.odt", "streamed.odt"], "sheet.ods"),
    ],
    ids=["docx", "xlsx", "odt"],
)
def test_document_passes_by_its_own_type_in_any_order_of_entries(allowing, kind, names, other):
    judge = allowing([kind])
    for name in names:
        judge.passes(name, sample(name), kind)
    for impostor in [other, "bundle.zip", "nested.zip"]:
        judge.refuses(names[0], sample(impostor), "this route allows", kind)


def test_phone_photo_is_an_image_of_its_real_type(allowing):
    judge = allowing(["image/*"], [".heic"])
    judge.passes("IMG_0001.HEIC", sample("photo.heic"), "image/heic")
    judge.passes("IMG_0002.HEIC", sample("photo.jpg"), "image/jpeg", "image/heic")


@pytest.mark.parametrize("svg", [SVG, PROLOG + SVG], ids=["bare", "prolog"])
def test_svg_passes_only_when_listed_by_name(allowing, svg):
    by_class = allowing(["image/*"])
    by_class.refuses("logo.svg", svg, "image/svg+xml", "image/svg+xml")
    by_class.refuses("logo.png", svg, "image/svg+xml", "image/png")
    allowing(["image/svg+xml"]).passes("logo.svg", svg, "image/svg+xml")


def test_html_is_recognised_under_any_name(allowing):
    judge = allowing(["text/*", "image/*"])
    judge.refuses("notes.txt", HTML, "text/html", "text/plain")
    judge.refuses("photo.png", HTML, "text/html", "image/png")


def test_disguised_executable_is_named_with_its_detected_type(allowing):
    allowing(["image/*"]).refuses("me.jpg", sample("program.elf"), "executable", "image/jpeg")


@pytest.mark.parametrize(
    ("kind", "stem", "extensions", "other"),
    [
        ("image/*", "photo", "avif bmp gif heic ico jpg png tiff webp", "clip.mp4"),
        ("video/*", "clip", "3gp avi m2ts mkv mov mp4 webm", "sound.mp3"),
        ("audio/*", "sound", "aac flac m4a mp3 ogg opus wav", "photo.png"),
    ],
    ids=["image", "video", "audio"],
)
def test_ordinary_media_passes_its_class_under_its_own_name(
    allowing, kind, stem, extensions, other
):
    route = allowing([kind], extensions.split()).route
    names = [f"{stem}.{extension}" for extension in extensions.split()]
    files = [file("media", name, sample(name)) for name in names]
    assert contents(route.post_form(*files).accepted()) == [sha256(sample(n)) for n in names]
    last = file("last", names[0], sample(other))
    route.post_form(*files, last).refused(415, "type_not_allowed", field="last")


def test_name_that_parsers_read_in_two_ways_must_pass_under_both(allowing):
    route = allowing(extensions=[".txt"]).route

    def post(name):
        disposition = f"Content-Disposition: form-data; name=doc; filename={name}"
        return route.post_form(part([disposition], b"text"))

    assert post('"a.txt" b.txt"').accepted()[0]["filename"] == 'a.txt" b.txt'
    # Flask would call this one "authorized_keys".
    post("authorized_keys b.txt").refused(415, "type_not_allowed")
    for sent in ['"a.exe" b.txt"', '"a.txt" b.exe"', '"a.exe".txt', "a.exe b.txt", '"5" b.txt"']:
        post(sent).refused(415, "type_not_allowed")


@pytest.mark.parametrize("mode", ["buffer"])
def test_no_mix_of_quotes_shows_another_parser_a_forbidden_extension(allowing):
    gateway, chance = allowing(extensions=[".txt"]).route.gateway, random.Random(1)
    pieces = [*'""\\; ', '\\"', "; x=", "; filename=", "a.txt", "a.txt", "a.exe"]
    shapes = ['filename="{}.txt"', "filename={}.txt", 'filename="a.txt"{}', "x={}"]
    accepted = 0
    for _ in range(1000):
        text = "".join(chance.choices(pieces, k=chance.randrange(7)))
        value = "form-data; name=a; " + chance.choice(shapes).format(text)
        body = form(part([f"Content-Disposition: {value}"], b"text"))
        response = gateway.request("POST", "/up/a", FORM_HEADERS, body)
        if response.status != 200:
            continue
        accepted += 1
        # Django reads parameters with the email package.
        message = Message()
        message["content-type"] = value
        names = [
            response.json()[0].get("filename", ""),
            parse_options_header(value)[1].get("filename", ""),
            collapse_rfc2231_value(dict(message.get_params()).get("filename", "")),
        ]
        assert not any(name.endswith(".exe") for name in names), value
    assert accepted > 100


def test_raw_body_must_pass_under_the_name_in_each_of_its_headers(allowing):
    route = allowing(extensions=[".txt"]).route
    text, program = (("Content-Disposition", f"inline; filename=a.{e}") for e in ("txt", "exe"))
    route.post(b"text", [text, text]).accepted()
    route.post(b"text", [text, program]).refused(415, "type_not_allowed")


def test_extension_list_alone_judges_the_name_and_not_the_content(allowing):
    judge = allowing(extensions=[".png", ".tar.gz"])
    judge.passes("A.PNG", sample("report.pdf"), "application/pdf")
    judge.passes("bundle.tar.gz", sample("bundle.tar.gz"), "application/gzip")
    for name in ["a.png.exe", "png", "a.gz"]:
        judge.refuses(name, sample("photo.png"), "extension")


def test_non_ascii_name_as_dotnet_sends_it_is_judged_by_its_readable_form(allowing):
    route = allowing(["image/*"], [".png"]).route

    def send(word, extended):
        names = f"filename=\"=?utf-8?B?{word}?=\"; filename*=utf-8''{extended}"
        disposition = f"Content-Disposition: form-data; name=doc; {names}"
        return route.post_form(part([disposition], sample("photo.png")))

    assert len(send("w6kucG5n", "%C3%A9.png").accepted()) == 1
    send("w6kuZXhl", "%C3%A9.exe").refused(415, "type_not_allowed", filename="é.exe")
    send("w6kuZXhl", "%C3%A9.png").refused(415, "type_not_allowed", filename="é.png")


def test_extension_that_contradicts_the_content_is_refused_under_both_lists(allowing):
    types = ["image/*", "application/pdf"]
    allowing(types).passes("scan.pdf", sample("photo.jpg"), "image/jpeg")
    both = allowing(types, [".jpg", ".pdf"])
    both.passes("scan.pdf", sample("report.pdf"), "application/pdf")
    both.refuses("scan.pdf", sample("photo.jpg"), "does not fit its extension")


def test_unfilled_input_and_text_fields_are_not_judged(allowing):
    route = allowing(["image/*"], [".png"]).route
    parts = route.post_form(file("photo", "", b""), field("bio", HTML)).accepted()
    assert parts[-1] == {"name": "bio", "value": HTML.decode()}


def test_empty_file_is_taken_at_its_name(allowing):
    judge = allowing(["image/*"])
    judge.passes("a.png", b"", "image/png")
    judge.refuses("a.exe", b"", "this route allows")


@pytest.mark.parametrize(
    "lists", [{"types": ["image/png"]}, {"extensions": [".png"]}], ids=["types", "extensions"]
)
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_raw_body_is_judged_by_its_content(allowing, lists, framing):
    route, photo = allowing(**lists).route, sample("photo.png")
    assert contents(route.post(photo, framing=framing).accepted()) == [sha256(photo)]
    for content in [sample("program.elf"), b"short"]:
        upload = route.post(content, {"Content-Type": "image/png"}, framing=framing)
        upload.refused(415, "type_not_allowed", field=None, filename=None)


def test_raw_body_with_a_wrong_name_is_not_invited(allowing):
    named = {"Content-Disposition": 'attachment; filename="setup.exe"'}
    upload = allowing(extensions=[".png"]).route.announce(KIB, named)
    upload.refused(415, "type_not_allowed", filename="setup.exe")


def test_refusal_comes_before_the_rest_is_sent(allowing):
    route, start = allowing(["image/*"], [".jpg"]).route, sample("program.elf")[: 4 * KIB + 1]
    route.post_start(start).refused(415, "type_not_allowed")
    for refused in [file("doc", "a.jpg", start), file("doc", "a.exe", b"x")]:
        unfinished = form(refused).rpartition(b"\r\n--")[0]
        route.post_start(unfinished, FORM_HEADERS).refused(415, "type_not_allowed", field="doc")


def test_data_formats_pass_by_their_own_type_or_as_binary_data(allowing):
    exact, wide = allowing(["application/x-npy", "audio/*"]), allowing([UNKNOWN])
    exact.passes("a.npy", sample("data.npy"), "application/x-npy")
    exact.passes("a.aiff", sample("sound.aifc"), "audio/aiff")
    exact.passes("a.ac3", sample("sound.ac3"), "audio/ac3")
    exact.refuses("a.npy", sample("data.pkl"), "is application/x-python-pickle")
    wide.passes("a.npy", sample("data.npy"), "application/x-npy")
