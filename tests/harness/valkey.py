"""A real Valkey or Redis on loopback."""

import shutil
import socket
import ssl

import trustme

from . import net
from .process import Process
from .tools import require
from .wire import Wire


class Valkey(Process):
    """Started at once. With `tls`, its certificate is from the authority in the file `ca`."""

    def __init__(self, servers, *options, password=None, tls=False):
        directory = servers.directory()
        self.address, self.password = servers.address(), password
        self.ca = directory / "ca.pem" if tls else None
        login = f":{password}@" if password else ""
        self.url = f"{'rediss' if tls else 'redis'}://{login}{self.address}"
        host, port = self.address.split(":")
        program = shutil.which("valkey-server") or require("redis-server")
        command = [program, "--bind", host, "--save", "", "--port", "0" if tls else port, *options]
        if password:
            command += ["--requirepass", password]
        if tls:
            authority, pem = trustme.CA(), directory / "server.pem"
            authority.cert_pem.write_to_path(self.ca)
            authority.issue_cert(host).private_key_and_cert_chain_pem.write_to_path(pem)
            command += ["--tls-port", port, "--tls-auth-clients", "no"]
            command += ["--tls-cert-file", pem, "--tls-key-file", pem]
        super().__init__(command, directory)
        servers.callback(self.kill)
        self.start()

    def is_ready(self):
        return net.accepts(self.address)

    def call(self, *command):
        with Wire(self._connect()) as wire:
            if self.password:
                _exchange(wire, "AUTH", self.password)
            return _exchange(wire, *command)

    def _connect(self) -> socket.socket:
        sock = net.connect(self.address)
        if not self.ca:
            return sock
        context = ssl.create_default_context(cafile=self.ca)
        return context.wrap_socket(sock, server_hostname="127.0.0.1")

    def places(self):
        """How many uploads it counts, on all routes."""
        return sum(self.call("ZCARD", key) for key in self.call("KEYS", "spoolgate:*:uploads"))


def _exchange(wire, *command):
    words = [str(word).encode() for word in command]
    wire.send(b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words))
    return _reply(wire)


def _reply(wire):
    line = wire.read_until(b"\r\n")[:-2].decode()
    kind, rest = line[0], line[1:]
    assert kind != "-", rest
    if kind == "+":
        return rest
    if kind == ":":
        return int(rest)
    if rest == "-1":
        return None
    if kind == "$":
        return wire.read(int(rest) + 2)[:-2].decode()
    return [_reply(wire) for _ in range(int(rest))]
