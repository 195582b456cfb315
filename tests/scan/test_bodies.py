"""Each shape of body, wherever it is kept, and what a client could hide in it."""

import base64
import gzip
import zlib

import brotli
import pytest
import zstandard

from harness import FORM_HEADERS, KIB, MIB, field, file, form
from harness.clamd import MALWARE, SIGNATURE
from harness.multipart import part
from harness.samples import payload

from .site import FOUND, Site, blamed, infected, one_file, route, zipped

KEPT = {
    "in-memory": 'mode = "spool"\nspool_threshold = "32MiB"',
    "spooled": 'mode = "spool"\nspool_threshold = 1',
    "buffered-in-memory": 'mode = "buffer"\nspool_threshold = "32MiB"',
    "buffered": 'mode = "buffer"\nspool_threshold = 1',
}
COMPRESSORS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "br": lambda content: brotli.compress(content, quality=4),
    "zstd": zstandard.compress,
}
UNSUPPORTED = (415, "encoding_not_supported")


@pytest.fixture(scope="module", params=KEPT)
def site(request, module_servers, clamd):
    return Site(module_servers, route("upload", clamd, KEPT[request.param]))


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_form_is_refused_for_one_bad_file_among_good_ones(site, framing):
    good = [field("note", b"a few words"), file("first", "a.bin", payload(MIB))]
    last = file("last", "c.bin", b"the end")
    site.passes(form(*good, last), framing=framing)
    bad = file("second", "b.bin", infected(MIB))
    response = site.refuses(FOUND, form(*good, bad, last), framing=framing)
    assert blamed(response) == ("second", "b.bin")


def test_raw_body_is_one_file(site):
    named = {"Content-Disposition": 'attachment; filename="raw.bin"'}
    site.passes(payload(MIB), named)
    assert blamed(site.refuses(FOUND, infected(MIB), named)) == (None, "raw.bin")
    assert blamed(site.refuses(FOUND, MALWARE, {})) == (None, None)


def test_signature_is_in_the_log_and_not_in_the_answer(site):
    response = site.refuses(FOUND, one_file(MALWARE))
    assert SIGNATURE not in repr(response)
    line = site.gateway.wait_for_access(id=response.headers["x-request-id"])
    assert SIGNATURE in line["cause"]


@pytest.mark.parametrize(
    ("hidden", "blame"),
    [
        (file("doc", "a.zip", zipped(MALWARE * 9)), ("doc", "a.zip")),
        (file("doc", "", zipped(MALWARE * 9)), ("doc", None)),
        (field("note", zipped(MALWARE * 9)), ("note", None)),
    ],
    ids=["file", "file with no name", "text field"],
)
def test_each_part_is_a_file_of_its_own_to_clamd(site, hidden, blame):
    assert MALWARE not in hidden
    body = form(file("empty", "e.bin", b""), field("other", b"some text"), hidden)
    assert blamed(site.refuses(FOUND, body)) == blame


@pytest.mark.parametrize(
    "body",
    [
        MALWARE + b"\r\n" + one_file(b"fine"),
        one_file(b"fine") + MALWARE,
        one_file(b"fine").replace(b"a.bin", MALWARE),
    ],
    ids=["preamble", "epilogue", "header"],
)
def test_what_is_outside_the_parts_is_scanned_too(site, body):
    site.refuses(FOUND, body)


def test_empty_and_tiny_parts_pass(site):
    site.passes(form(file("doc", "", b""), file("doc", "a", b"x"), field("note", b"")))
    site.passes(b"", {}, framing="chunked")


def test_part_in_base64_is_refused_since_an_app_may_decode_it(site):
    def encoded(coding, content):
        disposition = 'Content-Disposition: form-data; name="doc"; filename="a.bin"'
        return form(part([disposition, f"content-Transfer-Encoding: {coding}"], content))

    site.refuses(UNSUPPORTED, encoded("BASE64", base64.b64encode(MALWARE)))
    site.passes(encoded("Binary", b"as it is"))


@pytest.mark.parametrize("place", ["preamble", "epilogue"])
def test_file_that_django_would_find_outside_the_parts_is_refused(site, place):
    stray = (
        b'Content-Type: x\r\n content-DISPOSITION: form-data; name="doc"; filename="x.exe"\r\n'
        b" Content-Transfer-Encoding: base64\r\n\r\n" + base64.b64encode(MALWARE) + b"\r\n"
    )
    good = one_file(b"fine")
    closing = good.splitlines(keepends=True)[-1]
    body = stray + good if place == "preamble" else good + stray + closing
    site.refuses((400, "malformed_multipart"), body)


@pytest.mark.parametrize("coding", COMPRESSORS)
def test_compressed_body_is_scanned_decoded_and_passed_on_as_sent(site, coding):
    compress, headers = COMPRESSORS[coding], {"Content-Encoding": coding}
    site.passes(compress(bytes(300 * KIB)), headers)
    bad = compress(bytes(300 * KIB) + MALWARE[:30] + b"-" + MALWARE[30:] + MALWARE)
    assert MALWARE not in bad
    site.refuses(FOUND, bad, headers)


def test_compressed_body_is_also_scanned_as_sent(site):
    skipped = b"\x50\x2a\x4d\x18" + len(MALWARE).to_bytes(4, "little") + MALWARE
    site.refuses(FOUND, zstandard.compress(b"fine") + skipped, {"Content-Encoding": "zstd"})


def test_what_cannot_be_decoded_or_taken_apart_is_refused(site):
    site.refuses(UNSUPPORTED, b"who knows", {"Content-Encoding": "lzma"})
    site.refuses((400, "malformed_encoding"), b"not gzip at all", {"Content-Encoding": "gzip"})
    packed = gzip.compress(one_file(b"fine"))
    site.refuses(UNSUPPORTED, packed, FORM_HEADERS | {"Content-Encoding": "gzip"})
    site.refuses((400, "malformed_multipart"), one_file(b"fine")[:-9])
