"""A gateway that serves HTTPS, under a certificate authority of the test's own."""

import contextlib
import ssl

import trustme

from . import net
from .client import Client
from .http2 import Http2Client


class Https:
    """`gateway` is the process; `address` and `url` are its TLS listener."""

    def __init__(self, servers, upstream, config="", *, tls="", names=(), env=None):
        """`tls` is more of that table, and each of `names` gets a certificate of its own."""
        directory = servers.directory()
        self.address = servers.address()
        self.url = f"https://{self.address}"
        self.ca, self.cert, self.key = (directory / f"{name}.pem" for name in ("ca", "cert", "key"))
        self._authority = trustme.CA()
        self._authority.cert_pem.write_to_path(self.ca)
        self.issue()
        table = f'[tls]\nlisten = "{self.address}"\ncert = "{self.cert}"\nkey = "{self.key}"'
        table += f"\n{tls}"
        for name in names:
            pem = self.issue_for(name, directory / f"{name}.pem")
            table += f'\n[[tls.certificate]]\ncert = "{pem}"\nkey = "{pem}"'
        self.gateway = servers.gateway(upstream, f"{config}\n{table}", env=env)

    def issue_for(self, name, path):
        self._authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(path)
        return path

    def issue(self):
        """Write a new key and a certificate from an intermediate, and return the certificate."""
        leaf = self._authority.create_child_ca().issue_cert("127.0.0.1", "localhost")
        self.cert.write_bytes(b"".join(blob.bytes() for blob in leaf.cert_chain_pems))
        leaf.private_key_pem.write_to_path(self.key)
        return ssl.PEM_cert_to_DER_cert(leaf.cert_chain_pems[0].bytes().decode())

    def context(self):
        return ssl.create_default_context(cafile=self.ca)

    def handshake(self, *protocols):
        context = self.context()
        context.set_alpn_protocols(protocols)
        return net.connect(self.address, tls=context)

    def served_certificate(self):
        with self.handshake() as sock:
            return sock.getpeercert(binary_form=True)

    def http1(self):
        return Client(self.address, tls=self.context())

    def http2(self):
        with contextlib.ExitStack() as on_failure:
            client = Http2Client(on_failure.enter_context(self.handshake("h2")))
            on_failure.pop_all()
        return client
