"""A TCP relay that breaks connections after given numbers of bytes."""

import contextlib
import socket
import threading
import time

from harness import net


class Relay:
    """Passes connections on to `target`, and counts in `sent` what clients send, over all of them.

    When the count reaches one of `cuts`, that connection ends and `on_cut` is called. With `stall`
    only the client learns of it, as when a phone changes networks. `rate` limits each connection
    to so many bytes a second.
    """

    def __init__(self, servers, target, cuts=(), *, stall=False, rate=None, on_cut=lambda: None):
        self.address = servers.address()
        self.url = f"http://{self.address}"
        self.cuts = sorted(cuts)
        self.sent = 0
        self._target, self._stall, self._on_cut = target, stall, on_cut
        self._rate = rate
        self._lock = threading.Lock()
        self._listener = net.bind(self.address)
        self._listener.listen()
        self._sockets = [self._listener]
        servers.callback(self._stop)
        _spawn(self._accept)

    def hang_up(self):
        """Break every connection, so that a response that is still to come is lost."""
        _shut(*self._sockets[1:])

    def _stop(self):
        # The lock waits for `on_cut`, which may be starting a server.
        with self._lock:
            self.cuts.clear()
            _shut(*self._sockets)
        for sock in self._sockets:
            sock.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self._sockets.append(client)
                try:
                    server = net.connect(self._target, timeout=None)
                except OSError:
                    _shut(client)
                    continue
                self._sockets.append(server)
                _spawn(self._send_on, client, server)
                _spawn(self._send_back, server, client)

    def _send_on(self, client, server):
        with contextlib.suppress(OSError):
            while data := client.recv(1 << 16):
                with self._lock:
                    data = data[: self.cuts[0] - self.sent] if self.cuts else data
                    server.sendall(data)
                    self.sent += len(data)
                    if self.cuts and self.sent == self.cuts[0]:
                        self.cuts.pop(0)
                        return self._cut(client, server)
                if self._rate:
                    time.sleep(len(data) / self._rate)
        _shut(client, server)

    def _cut(self, client, server):
        _shut(client, *([] if self._stall else [server]))
        # With bytes unread this is a reset, which wakes a client that is blocked in a write.
        client.close()
        self._on_cut()

    def _send_back(self, server, client):
        with contextlib.suppress(OSError):
            while data := server.recv(1 << 16):
                client.sendall(data)
        _shut(client)


def _spawn(work, *args):
    threading.Thread(target=work, args=args, daemon=True).start()


def _shut(*sockets):
    for sock in sockets:
        with contextlib.suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)
