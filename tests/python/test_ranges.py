"""Reading an object through its URL."""

import os
import random
import ssl
import traceback
from functools import partial

import pytest
import trustme

from harness import KIB, MIB, chunked, wait_until
from harness.samples import payload
from spoolgate import InvalidReferenceError, StoreError
from spoolgate._content import ranges

from .fake_store import SIGNATURE, send

CONTENT = payload(3 * MIB + 1)


class Clock:
    """Stands in for the `time` module, and moves only when it is told to."""

    def __init__(self):
        self.now = 0
        self.pauses = []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.pauses.append(seconds)
        self.now += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(ranges, "time", Clock())
    return ranges.time


@pytest.fixture
def file(store, gateway):
    with store.file(gateway, CONTENT).open() as opened:
        yield opened


def status(number, body=b""):
    return lambda peer, *_: peer.respond(number, body=body)


def test_seeking_and_an_empty_file_cost_no_request(store, gateway, file):
    assert file.seek(0, os.SEEK_END) == len(CONTENT)
    assert file.read() == file.read(1) == b""
    with store.file(gateway, b"").open() as empty:
        assert empty.read() == b""
    assert store.ranges == []


def test_small_reads_in_a_row_share_a_few_requests_and_one_connection(store, file):
    assert b"".join(iter(partial(file.read, 1000), b"")) == CONTENT
    assert [len(each) for each in store.ranges] == [256 * KIB, MIB, len(CONTENT) - 1280 * KIB]
    wait_until(lambda: store.upstream.closed, "the connection to close at the file's end")
    assert len(store.upstream.peers) == 1


def test_any_mix_of_seeks_and_reads_gives_the_right_bytes(file):
    dice, position = random.Random(1), 0
    for _ in range(300):
        jump = dice.choice([0, 1, 9000, 256 * KIB, MIB]) * dice.choice([1, -1])
        position = (position + jump) % (len(CONTENT) + 10)
        size = dice.choice([0, 1, 9000, 256 * KIB, MIB + 1])
        file.seek(position)
        assert file.read(size) == CONTENT[position : position + size]
        position = file.tell()


def test_seek_before_the_start_fails_as_on_disk(file):
    with pytest.raises(OSError, match="Invalid argument"):
        file.seek(-len(CONTENT) - 1, os.SEEK_END)


def test_read_goes_on_where_a_connection_broke(store, file):
    store.faults = [partial(send, cut_at=500_000)] * 6
    assert file.read() == CONTENT
    assert [each.start for each in store.ranges] == list(range(0, 3_000_001, 500_000))


def send_chunked(peer, content, wanted):
    span = f"bytes {wanted[0]}-{wanted[-1]}/{len(content)}"
    peer.send_head(206, {"Content-Range": span, "Transfer-Encoding": "chunked"})
    peer.send(chunked(content[wanted.start : wanted.stop]))


@pytest.mark.parametrize("answer", [send_chunked, partial(send, status=200)])
def test_right_range_is_taken_in_any_dress(store, file, answer):
    store.faults = [answer] * 3
    assert b"".join(iter(partial(file.read, 50_000), b"")) == CONTENT
    assert len(store.ranges) == 3


PASSING = {
    "busy": status(503),
    "throttled": status(429),
    "reset": lambda peer, *_: peer.reset(),
    "no body": partial(send, cut_at=0),
    "silent": lambda *_: None,
    "not HTTP": lambda peer, *_: peer.send(SIGNATURE.encode() + b"\r\n"),
}
LASTING = {
    "expired": status(403, b"<Code>AccessDenied</Code><Sent>%b</Sent>" % SIGNATURE.encode()),
    "redirect": status(307),
    "not implemented": status(501),
    "range ignored": lambda peer, content, _: peer.respond(200, body=content),
    "other range": lambda peer, content, wanted: send(peer, content, range(1, len(wanted) + 1)),
    "short range": lambda peer, content, wanted: send(peer, content, wanted[:-1]),
    "other size": lambda peer, content, wanted: send(peer, content + b"!", wanted),
}


@pytest.mark.parametrize("fault", PASSING)
def test_passing_fault_is_retried(store, file, fault, monkeypatch):
    if fault == "silent":
        monkeypatch.setattr(ranges, "TIMEOUT", 0.3)
    store.faults = [PASSING[fault]] * 2
    assert file.read(10) == CONTENT[:10]


@pytest.mark.parametrize("seconds", [3, 30])
def test_read_outlasts_a_store_that_is_busy(store, file, clock, seconds):
    def busy_for_a_while(*call):
        (status(503, b"<Code>SlowDown</Code>") if clock.now < seconds else send)(*call)

    store.faults = [busy_for_a_while] * 100
    assert file.read(10) == CONTENT[:10]
    assert seconds <= clock.now <= seconds + 2


def test_try_that_hangs_does_not_use_up_the_time_for_retries(store, file, clock):
    def hang(peer, *_):
        clock.now += 60
        peer.reset()

    store.faults = [hang, *[status(503)] * 10]
    assert file.read(10) == CONTENT[:10]


def test_pauses_grow_and_differ_even_if_the_app_seeds_random(store, file, clock):
    for _ in range(2):
        random.seed(1)
        store.faults = [status(503)] * 8
        file.seek(0)
        assert file.read() == CONTENT
    first, second = clock.pauses[:7], clock.pauses[7:]
    assert first != second
    assert first[0] <= 0.1
    assert 1 <= first[-1] <= 2


@pytest.mark.parametrize("fault", PASSING | LASTING)
def test_fault_that_stays_is_an_error_that_hides_the_url(store, file, fault, clock, monkeypatch):
    if fault == "silent":
        monkeypatch.setattr(ranges, "TIMEOUT", 0.02)
    store.faults = [(PASSING | LASTING)[fault]] * 100
    with pytest.raises(StoreError, match="Cannot read s3://uploads/") as caught:
        file.read(10)
    if fault in PASSING:
        assert 30 <= clock.now <= 32
    tries = len(clock.pauses) + 2 if fault in PASSING else 1
    wait_until(lambda: len(store.ranges) == tries, "the last try")
    assert caught.value.__context__ is None
    assert SIGNATURE not in "".join(traceback.format_exception(caught.value))

    monkeypatch.setattr(ranges, "TIMEOUT", 15)
    store.faults = []
    assert file.read(10) == CONTENT[:10]


def test_object_that_changes_between_ranges_is_an_error(store, file):
    file.read(10)
    store.faults = [partial(send, etag='"2"')]
    file.seek(2 * MIB)
    with pytest.raises(StoreError, match="changed"):
        file.read(10)


@pytest.mark.parametrize("origin", ["file://", "http://", "http://a:b", "http://[", "http://a/ b"])
def test_url_that_is_not_http_makes_the_manifest_malformed(store, gateway, origin):
    store.origin = origin
    with pytest.raises(InvalidReferenceError, match="malformed") as caught:
        store.file(gateway, b"x")
    assert SIGNATURE not in "".join(traceback.format_exception(caught.value))


def test_https_needs_a_trusted_certificate(store, gateway, tmp_path, monkeypatch, request, clock):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    serve = store.upstream._serve

    def serve_tls(number):
        peer = store.upstream.peers[number]
        peer.sock = context.wrap_socket(peer.sock, server_side=True, do_handshake_on_connect=False)
        serve(number)

    store.upstream._serve = serve_tls
    store.origin = f"https://{store.upstream.address}"
    request.addfinalizer(ranges._tls_context.cache_clear)
    with store.file(gateway, b"private").open() as file:
        with pytest.raises(StoreError, match="CERTIFICATE_VERIFY_FAILED"):
            file.read()
        assert clock.pauses == []
        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        ranges._tls_context.cache_clear()
        assert file.read() == b"private"
