"""Multipart bodies as real clients send them, judged by the manifest that the app gets."""

import re

import pytest

from harness import FORM_HEADERS, MIB, chunked, field, file, form, request_bytes
from harness.manifests import ManifestReader, outline
from harness.multipart import part


@pytest.fixture(scope="module")
def reader(module_servers):
    return ManifestReader(module_servers)


@pytest.fixture
def scan(reader):
    return lambda body, headers=FORM_HEADERS: outline(reader.parts(body, headers))


def disposed(parameters, content=b"x"):
    return part([f"Content-Disposition: form-data; {parameters}"], content)


def test_unquoted_parameters_and_headers_in_any_order_and_case_are_accepted(scan):
    headers = ["content-TYPE: text/plain", "CONTENT-disposition: form-data; filename=f.txt; name=b"]
    body = form(disposed("name=a", b"1"), part(headers, b"2"))
    assert scan(body) == [("a", None, b"1"), ("b", "f.txt", b"2")]


@pytest.mark.parametrize(
    "content_type",
    [
        "multipart/form-data; charset=utf-8; boundary=test-boundary",
        "multipart/form-data; boundary=test-boundary; charset=utf-8",
        'multipart/form-data;boundary="test-boundary"',
        "Multipart/Form-Data; BOUNDARY=test-boundary",
    ],
)
def test_content_type_is_read_in_any_spelling(scan, content_type):
    assert scan(form(field("a", b"1")), {"Content-Type": content_type}) == [("a", None, b"1")]


@pytest.mark.parametrize(
    "names",
    [
        "filename*=UTF-8''r%C3%A9sum%C3%A9.pdf",
        "filename=\"resume.pdf\"; filename*=UTF-8''r%C3%A9sum%C3%A9.pdf",
    ],
)
def test_extended_filename_makes_a_file_with_the_readable_name(scan, names):
    assert scan(form(disposed(f'name="cv"; {names}'))) == [("cv", "résumé.pdf", b"x")]


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ("a;b=c, d.txt", "a;b=c, d.txt"),
        (r"say \"hi\".txt", 'say "hi".txt'),
        ('5" disk.txt', '5" disk.txt'),
        ("holiday/day 1/a.jpg", "a.jpg"),
        ("../../a.txt", "a.txt"),
        (r"C:\Users\me\a.txt", "a.txt"),
        ("отчёт 日本語.txt", "отчёт 日本語.txt"),
    ],
)
def test_filename_is_its_whole_last_component_and_never_used_on_disk(reader, sent, expected):
    [stored] = reader.parts(form(file("file", sent, b"x")), FORM_HEADERS)
    assert stored["filename"] == expected
    assert re.fullmatch(r"[0-9a-f]{32}/\d+", stored["path"])


@pytest.mark.parametrize(
    "header", ["Content-Type: application/json", "Content-Transfer-Encoding: binary"]
)
@pytest.mark.parametrize("value", [b'{"a": 1}\r\n', b"\xff\x00\xfe"], ids=["text", "binary"])
def test_field_with_headers_of_its_own_stays_a_field(scan, header, value):
    body = form(part(['Content-Disposition: form-data; name="a"', header], value))
    assert scan(body) == [("a", None, value)]


def test_field_after_an_unfilled_file_input_survives(scan):
    body = form(file("file", "", b""), field("title", b"Q3"))
    assert scan(body) == [("file", "", b""), ("title", None, b"Q3")]


def test_named_file_of_no_bytes_is_a_file_of_size_zero(reader):
    [stored] = reader.parts(form(file("file", "empty.txt", b"")), FORM_HEADERS)
    assert (stored["filename"], stored["size"], stored["content"]) == ("empty.txt", 0, b"")


def test_files_that_share_a_field_and_a_name_stay_apart_and_in_order(scan):
    files = [("docs", "a.txt", b"1"), ("docs", "b.txt", b"22"), ("docs", "a.txt", b"333")]
    assert scan(form(*(file(*each) for each in files))) == files


ONE_FIELD = form(field("a", b"1"))


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        pytest.param(ONE_FIELD.removesuffix(b"\r\n"), [("a", None, b"1")], id="no final CRLF"),
        pytest.param(b"a preamble\r\n" + ONE_FIELD, [("a", None, b"1")], id="preamble"),
        pytest.param(ONE_FIELD + b"an epilogue", [("a", None, b"1")], id="epilogue"),
        pytest.param(form(), [], id="no parts"),
    ],
)
def test_optional_framing_is_accepted_and_counted(reader, scan, body, expected):
    assert scan(body) == expected
    assert reader.manifest["size"] == len(body)


def test_body_split_at_any_offset_gives_the_same_parts(reader):
    lookalike = b"\r\n--test-boundar\r\n--test-boundaryX\r"
    body = form(field("a", b"1\r\n"), file("file", "a.bin", lookalike))
    head = request_bytes("POST", "/", FORM_HEADERS | {"Transfer-Encoding": "chunked"})
    with reader.gateway.connect() as client:
        for offset in range(1, len(body)):
            client.send(head + chunked(body[:offset], end=False) + chunked(body[offset:]))
            assert client.response().status == 200, offset
            parts = outline(reader.manifest["parts"])
            assert parts == [("a", None, b"1\r\n"), ("file", "a.bin", lookalike)], offset


TWO_DISPOSITIONS = [f'Content-Disposition: form-data; name="{name}"' for name in "ab"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        pytest.param(ONE_FIELD.replace(b"\r\n", b"\n"), r"\bLF\b|CRLF|line", id="bare LF"),
        pytest.param(ONE_FIELD[:-19], "clos", id="no closing delimiter"),
        pytest.param(
            form(disposed('name="a"; filename="a.png"; filename="a.exe"')),
            "filename",
            id="two filenames",
        ),
        pytest.param(form(part(TWO_DISPOSITIONS, b"x")), "Disposition", id="two dispositions"),
        pytest.param(form(disposed('filename="a.png"')), "name", id="no name"),
    ],
)
def test_malformed_body_is_a_400_that_names_the_cause(reader, body, cause):
    response = reader.post(body, FORM_HEADERS)
    assert response.refusal == (400, "malformed_multipart")
    assert re.search(cause, response.json()["detail"])
    assert reader.manifest is None
    reader.gateway.wait_for_empty_spool()


def test_missing_boundary_parameter_is_a_400_that_says_so(reader):
    response = reader.post(ONE_FIELD, {"Content-Type": "multipart/form-data"})
    assert response.refusal == (400, "malformed_multipart")
    assert "boundary" in response.json()["detail"]


def test_part_headers_are_bounded(reader):
    body = form(part(['Content-Disposition: form-data; name="a"', "X-Pad: " + "x" * MIB], b"1"))
    assert reader.post(body, FORM_HEADERS).refusal == (400, "malformed_multipart")


@pytest.mark.parametrize(
    ("one", "code"),
    [(field("a", b"1"), "too_many_fields"), (file("a", "a.txt", b"1"), "too_many_files")],
    ids=["fields", "files"],
)
def test_a_thousand_parts_pass_by_default_and_no_more(reader, scan, one, code):
    assert len(scan(form(*[one] * 1000))) == 1000
    response = reader.post(form(*[one] * 1001), FORM_HEADERS)
    assert (response.refusal, response.json()["limit"]) == ((413, code), 1000)


def test_a_field_may_hold_one_mebibyte_by_default(reader):
    assert reader.post(form(field("bio", b"x" * MIB)), FORM_HEADERS).status == 200
    response = reader.post(form(field("bio", b"x" * (MIB + 1))), FORM_HEADERS)
    assert (response.refusal, response.json()["field"]) == ((413, "field_too_large"), "bio")


def test_text_in_a_manifest_is_bounded_in_all(reader):
    body = form(*[field("a", b"x" * MIB)] * 17)
    assert reader.post(body, FORM_HEADERS).refusal == (413, "field_too_large")
