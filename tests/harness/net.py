"""Addresses are spelled as in the config: `127.0.0.1:8080` or `unix:/path`."""

import socket

from .wait import TIMEOUT


def _socket_for(address):
    if address.startswith("unix:"):
        return socket.socket(socket.AF_UNIX), address.removeprefix("unix:")
    host, port = address.rsplit(":", 1)
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock, (host, int(port))


def bind(address):
    sock, target = _socket_for(address)
    sock.bind(target)
    return sock


def connect(address, timeout=TIMEOUT, tls=None):
    sock, target = _socket_for(address)
    # Wrapped first, since `ssl` leaks a connected socket that the peer has already reset.
    if tls:
        sock = tls.wrap_socket(sock, server_hostname="localhost")
    sock.settimeout(timeout)
    try:
        sock.connect(target)
    except OSError:
        sock.close()
        raise
    return sock


def accepts(address):
    try:
        connect(address).close()
    except OSError:
        return False
    return True
