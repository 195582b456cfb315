"""A real clamd, which knows one made-up signature."""

import contextlib
import socket
import threading

from . import net
from .process import Process
from .tools import require

MALWARE = b"a harmless line that stands for malware in Spoolgate's tests"
SIGNATURE = "Spoolgate.Test"


class Clamd(Process):
    """Started at once. `settings` are lines of clamd.conf."""

    def __init__(self, servers, *, unix=False, **settings):
        directory = servers.directory()
        self.address = servers.address(unix=unix)
        (directory / "db").mkdir()
        (directory / "db/test.ndb").write_text(f"{SIGNATURE}:0:*:{MALWARE.hex()}\n")
        super().__init__([require("clamd"), "-c", directory / "clamd.conf"], directory)
        self.configure(**settings)
        servers.callback(self.kill)
        self.start()

    def configure(self, **settings):
        """For the next start."""
        host, rest = self.address.split(":")
        place = {"LocalSocket": rest} if host == "unix" else {"TCPAddr": host, "TCPSocket": rest}
        folders = {"DatabaseDirectory": self.directory / "db", "TemporaryDirectory": self.directory}
        lines = {"Foreground": "yes"} | place | folders | settings
        text = "".join(f"{key} {value}\n" for key, value in lines.items())
        (self.directory / "clamd.conf").write_text(text)

    def is_ready(self):
        try:
            with net.connect(self.address) as sock:
                sock.sendall(b"zPING\0")
                return sock.recv(16) == b"PONG\0"
        except OSError:
            return False


class Gate:
    """Stands before a clamd, counts its connections, and holds them until it is `opened`."""

    def __init__(self, servers, clamd):
        self.address = servers.address()
        self.opened = threading.Event()
        self.connections = 0
        self._clamd = clamd
        self._listener = servers.enter_context(net.bind(self.address))
        self._listener.listen()
        servers.callback(self._listener.shutdown, socket.SHUT_RDWR)
        servers.callback(self.opened.set)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._relay, args=(sock,), daemon=True).start()

    def _relay(self, sock):
        self.opened.wait()
        with contextlib.suppress(OSError), sock, net.connect(self._clamd.address) as clamd:
            threading.Thread(target=_copy, args=(sock, clamd), daemon=True).start()
            _copy(clamd, sock)


def _copy(source, target):
    with contextlib.suppress(OSError):
        while chunk := source.recv(65536):
            target.sendall(chunk)
