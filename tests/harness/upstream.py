"""An upstream that follows a script, for what a real server would hide or never do."""

import contextlib
import os
import socket
import threading
from dataclasses import dataclass

from . import net
from .wait import TIMEOUT
from .wire import Headers, Wire, head_bytes, header_pairs


@dataclass
class Request:
    method: str
    target: str
    headers: Headers
    connection: int
    body: bytes | None = None  # None until the body has arrived whole


class Peer(Wire):
    """The upstream's end of one connection."""

    def receive(self, request):
        request.body = self.read_body(request.headers)
        return request.body

    def send_head(self, status=200, headers=()):
        self.send(head_bytes(f"HTTP/1.1 {status} Scripted", header_pairs(headers)))

    def respond(self, status=200, headers=(), body=b""):
        self.send_head(status, [*header_pairs(headers), ("Content-Length", len(body))])
        self.send(body)


def answer_ok(peer, request):
    peer.receive(request)
    peer.respond(body=b"ok")


class Upstream:
    """Records each request head in `requests`, then calls `script(peer, request)`.

    The connection stays open for another request unless the script closes it.
    `script` may be replaced at any time.
    """

    def __init__(self, address, script=answer_ok):
        self.address = address
        self.script = script
        self.requests = []
        self.peers = []
        self.closed = set()  # indexes into `peers`, as in `Request.connection`
        self._listener = net.bind(address)
        self._listener.listen(512)
        if address.startswith("unix:"):
            os.chmod(address.removeprefix("unix:"), 0o666)  # As uvicorn does, for another user.
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def completed(self):
        return [request for request in self.requests if request.body is not None]

    def reset(self):
        self.script = answer_ok
        self.requests.clear()

    def stop(self):
        for sock in [self._listener, *(peer.sock for peer in self.peers)]:
            # Closing alone would not wake a thread that is blocked on the socket.
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock, _ = self._listener.accept()
                sock.settimeout(TIMEOUT * 2)
                self.peers.append(Peer(sock))
                threading.Thread(
                    target=self._serve, args=(len(self.peers) - 1,), daemon=True
                ).start()

    def _serve(self, connection):
        with self.peers[connection] as peer, contextlib.suppress(EOFError, OSError):
            while True:
                start, headers = peer.read_head()
                method, target, _ = start.split(" ")
                request = Request(method, target, headers, connection)
                self.requests.append(request)
                self.script(peer, request)
        self.closed.add(connection)
