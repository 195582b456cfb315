"""`max_decoded`, with real compressors."""

import gzip
import sys
import zlib

import brotli
import pytest
import zstandard

from harness import FORM_HEADERS, KIB, MIB, file, form, wait_until
from harness.samples import payload

from .route import URLENCODED, contents, sample, sha256

LIMIT = 256 * KIB
SETTING = f"max_decoded = {LIMIT}"
COMPRESSORS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "br": lambda content: brotli.compress(content, quality=4),
    "zstd": zstandard.compress,
}

each_coding = pytest.mark.parametrize("coding", COMPRESSORS)


def coded(coding):
    return {"Content-Encoding": coding}


def text(size):
    return payload(size).hex().encode()[:size]


def bomb(coding, mebibytes):
    """That many zeros, compressed without ever being held."""
    if coding == "br":
        packer = brotli.Compressor(quality=1, lgwin=24)
        pack, finish = packer.process, packer.finish
    elif coding == "zstd":
        packer = zstandard.ZstdCompressor().compressobj()
        pack, finish = packer.compress, packer.flush
    else:
        packer = zlib.compressobj(1, wbits=31 if coding == "gzip" else 15)
        pack, finish = packer.compress, packer.flush
    return b"".join(pack(bytes(MIB)) for _ in range(mebibytes)) + finish()


@each_coding
@pytest.mark.parametrize("make", [text, bytes], ids=["text", "zeros"])
def test_body_passes_as_sent_at_max_decoded_and_not_one_byte_over(route_with, coding, make):
    route, compress = route_with(SETTING), COMPRESSORS[coding]
    fits = compress(make(LIMIT))
    assert contents(route.post(fits, coded(coding)).accepted()) == [sha256(fits)]
    over = route.post(compress(make(LIMIT + 1)), coded(coding))
    over.refused(413, "decoded_too_large", limit=LIMIT)


@each_coding
def test_body_that_comes_a_byte_at_a_time_is_measured_the_same(route_with, coding):
    route = route_with("max_decoded = 300")
    for size in (300, 301):
        packed = COMPRESSORS[coding](text(size))
        upload = route.post(None, coded(coding) | {"Transfer-Encoding": "chunked"})
        upload.send(b"".join(b"1\r\n%c\r\n" % byte for byte in packed) + b"0\r\n\r\n")
        if size == 300:
            assert contents(upload.accepted()) == [sha256(packed)]
        else:
            upload.refused(413, "decoded_too_large")


@each_coding
def test_refusal_comes_before_the_rest_is_sent(route_with, coding):
    packed = COMPRESSORS[coding](text(4 * LIMIT))
    upload = route_with(SETTING).post_start(packed[: len(packed) // 2], coded(coding))
    upload.refused(413, "decoded_too_large")


@pytest.mark.parametrize("coding", ["gzip", "zstd"])
def test_streams_in_a_row_count_together(route_with, coding):
    route, compress = route_with(SETTING), COMPRESSORS[coding]
    halves = compress(bytes(LIMIT // 2)) * 2
    route.post(halves, coded(coding)).accepted()
    route.post(halves + compress(b"x"), coded(coding)).refused(413, "decoded_too_large")


def test_other_spellings_of_a_coding_are_measured(route_with):
    route, over = route_with(SETTING), bytes(LIMIT + 1)
    for coding in ["GZIP", "x-gzip", "identity, gzip"]:
        route.post(gzip.compress(over), coded(coding)).refused(413, "decoded_too_large")
    bare = zlib.compress(over)[2:-4]
    route.post(bare, coded("deflate")).refused(413, "decoded_too_large")


@each_coding
def test_damaged_body_is_malformed(route_with, coding):
    route, packed = route_with(SETTING), COMPRESSORS[coding](text(KIB))
    for body in [packed[:-1], packed + b"trailing junk", b"\xff" * 100]:
        route.post(body, coded(coding)).refused(400, "malformed_encoding")


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_empty_body_passes_whatever_its_coding(route_with, framing):
    route_with(SETTING).post(b"", coded("gzip"), framing=framing).accepted()


def test_coding_that_cannot_be_measured_is_not_invited(route_with):
    route = route_with(SETTING)
    for coding in ["compress", "gzip, gzip"]:
        route.announce(KIB, coded(coding)).refused(415, "encoding_not_supported")


def test_plain_body_is_not_held_to_max_decoded(route_with):
    route_with(SETTING).post(bytes(LIMIT + 1), coded("identity")).accepted()


@pytest.mark.parametrize("charset", ["UTF-8", "ISO-8859-1, identity", "binary"])
def test_charset_is_no_coding_and_hides_nothing(route_with, charset):
    route = route_with(f'{SETTING}\nallow_types = ["image/*"]')
    route.post_form(file("f", "a.png", sample("photo.png")), headers=coded(charset)).accepted()
    disguised = route.post_form(file("f", "a.png", b"text"), headers=coded(charset))
    disguised.refused(415, "type_not_allowed")


def test_coding_beside_a_charset_is_still_measured(route_with):
    route, over = route_with(SETTING), gzip.compress(bytes(LIMIT + 1))
    route.post(over, coded("utf-8, gzip")).refused(413, "decoded_too_large")
    route.post(over, coded("utf-8 gzip")).refused(415, "encoding_not_supported")


def test_any_coding_passes_without_max_decoded(route_with):
    route_with().post(b"anything", coded("compress")).accepted()


def test_compression_cannot_hide_content_from_the_checks(route_with):
    route, photo = route_with(f'{SETTING}\nallow_types = ["image/*"]'), sample("photo.png")
    bodies = [(form(file("f", "a.png", photo)), FORM_HEADERS), (b"a=1", URLENCODED), (photo, {})]
    for body, headers in bodies:
        upload = route.post(gzip.compress(body), headers | coded("gzip"))
        upload.refused(415, "encoding_not_supported")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("mode", ["buffer"])
@each_coding
def test_bomb_is_measured_in_bounded_memory(route_with, coding):
    route = route_with('max_body = "8MiB"\nmax_decoded = "127MiB"')
    before = route.gateway.peak_memory()
    route.post(bomb(coding, 128), coded(coding)).refused(413, "decoded_too_large")
    assert route.gateway.peak_memory() - before < 40 * MIB


@pytest.mark.parametrize("mode", ["buffer"])
def test_only_worker_thread_serves_others_while_it_measures_a_bomb(route_with):
    def received():
        return gateway.metric("spoolgate_received_bytes_total")

    def served_between_two_reads():
        before = received()
        assert gateway.request("GET", "/other").status == 200
        return 0 < before == received() < len(body)

    # Each read of this body expands to gigabytes, so only the decoder itself can give way.
    body = bomb("zstd", 64) * 256
    route = route_with('max_decoded = "unlimited"', "threads = 1")
    gateway = route.gateway
    with route.post(body, coded("zstd")).client:
        wait_until(served_between_two_reads, "another request to be served")
