"""`buffer_response`: a client that does not read holds no worker of the app."""

import socket
import threading

import pytest

from harness import KIB, MIB, request_bytes, wait_until
from harness.certificates import Https
from harness.samples import payload

CONFIG = "[defaults]\nbuffer_response = true\n"
SPOOLED = "spoolgate_spool_bytes"
# Far more than the sockets between the app and the client can hold.
CONTENT = payload(48 * MIB)


class Sender:
    """An app that sends CONTENT, and tells when it is done."""

    def __init__(self, servers, headers=(), *, is_chunked=False, breaks_off=False):
        self.done = threading.Event()
        self._options = dict(headers), is_chunked, breaks_off
        self.address = servers.upstream(self._send).address

    def _send(self, peer, request):
        headers, is_chunked, breaks_off = self._options
        if is_chunked:
            peer.send_head(headers=headers | {"Transfer-Encoding": "chunked"})
            for start in range(0, len(CONTENT), 3000):
                piece = CONTENT[start : start + 3000]
                peer.send(b"%x\r\n%b\r\n" % (len(piece), piece))
            peer.send(b"" if breaks_off else b"0\r\n\r\n")
        else:
            peer.respond(headers=headers, body=CONTENT)
        if breaks_off:
            peer.close()
        self.done.set()


def ask_and_read_nothing(servers, gateway):
    client = servers.enter_context(gateway.connect())
    client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
    client.send(request_bytes("GET", "/"))
    return client


@pytest.mark.parametrize("is_chunked", [False, True])
def test_app_is_done_before_the_client_reads_and_memory_stays_bounded(servers, is_chunked):
    app = Sender(servers, is_chunked=is_chunked)
    gateway = servers.gateway(app, CONFIG)
    before = gateway.peak_memory()
    client = ask_and_read_nothing(servers, gateway)
    wait_until(app.done.is_set, "the app to be done")
    assert gateway.metric(SPOOLED) > 16 * MIB
    assert client.response().body == CONTENT
    gateway.wait_for_metric(SPOOLED, 0)
    assert gateway.peak_memory() - before < 24 * MIB


def test_it_works_on_http2(servers):
    app = Sender(servers)
    with Https(servers, app, CONFIG).http2() as client:
        stream = client.start("GET", "/", end=True)
        wait_until(app.done.is_set, "the app to be done")
        assert client.response(stream).body == CONTENT


def test_with_no_room_the_rest_goes_at_the_clients_pace(servers):
    app = Sender(servers)
    gateway = servers.gateway(app, CONFIG + '[spool]\nmax_size = "2MiB"')
    client = ask_and_read_nothing(servers, gateway)
    wait_until(lambda: gateway.metric(SPOOLED) > MIB, "the spool to fill")
    assert not app.done.wait(0.3)
    assert gateway.metric(SPOOLED) <= 2 * MIB
    assert client.response().body == CONTENT


@pytest.mark.parametrize(
    ("config", "headers"),
    [
        ("", {}),
        (CONFIG, {"X-Accel-Buffering": "no"}),
        (CONFIG, {"Content-Type": "text/event-stream; charset=utf-8"}),
    ],
    ids=["off", "header", "event stream"],
)
def test_other_responses_go_at_the_clients_pace(servers, config, headers):
    app = Sender(servers, headers)
    gateway = servers.gateway(app, config)
    client = ask_and_read_nothing(servers, gateway)
    head = client.response_head()
    assert not app.done.wait(0.5)
    assert gateway.metric(SPOOLED) == 0
    assert client.read_body(head.headers) == CONTENT


def test_response_that_broke_off_is_not_passed_on_as_whole(servers):
    app = Sender(servers, is_chunked=True, breaks_off=True)
    client = ask_and_read_nothing(servers, servers.gateway(app, CONFIG))
    wait_until(app.done.is_set, "the app to be done")
    with pytest.raises(EOFError):
        client.response()


def test_room_is_given_back_when_the_client_leaves(servers):
    app = Sender(servers)
    gateway = servers.gateway(app, CONFIG)
    client = ask_and_read_nothing(servers, gateway)
    wait_until(app.done.is_set, "the app to be done")
    client.close()
    gateway.wait_for_metric(SPOOLED, 0)
