"""A client that sends exactly the bytes it is given."""

import json
from dataclasses import dataclass

from . import net
from .wire import Headers, Wire, head_bytes, header_pairs


def chunked(body, size=65536, *, end=True):
    pieces = (body[at : at + size] for at in range(0, len(body), size))
    framed = b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in pieces)
    return framed + b"0\r\n\r\n" if end else framed


def request_bytes(method, target, headers=(), body=None, *, framing="length", version="1.1"):
    """A request. Host is added if missing, and a `body` brings its `framing` header."""
    pairs = header_pairs(headers)
    if not any(name.lower() == "host" for name, _ in pairs):
        pairs.insert(0, ("Host", "localhost"))
    if body is not None and framing == "chunked":
        pairs.append(("Transfer-Encoding", "chunked"))
        body = chunked(body)
    elif body is not None:
        pairs.append(("Content-Length", len(body)))
    return head_bytes(f"{method} {target} HTTP/{version}", pairs) + (body or b"")


@dataclass
class Response:
    status: int
    headers: Headers
    body: bytes = b""

    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        """`(status, code)`; the code is None unless this is a problem document."""
        is_problem = self.headers.get("content-type") == "application/problem+json"
        return self.status, self.json()["code"] if is_problem else None


class Client(Wire):
    def __init__(self, address, tls=None):
        super().__init__(net.connect(address, tls=tls))

    def request(self, method, target, headers=(), body=None, **options):
        """Send a whole request, and only then read the response."""
        self.send(request_bytes(method, target, headers, body, **options))
        return self.response_head() if method == "HEAD" else self.response()

    def response_head(self):
        start, headers = self.read_head()
        assert start.startswith("HTTP/1."), f"not a status line: {start!r}"
        return Response(int(start.split()[1]), headers)

    def response(self):
        """The next response, which may be a 1xx."""
        response = self.response_head()
        if response.status < 200 or response.status in (204, 304):
            return response
        if "content-length" in response.headers or "transfer-encoding" in response.headers:
            response.body = self.read_body(response.headers)
        else:
            response.body = self.read_to_close()
        return response


class Endpoint:
    """Something that serves HTTP at `address`."""

    address: str

    @property
    def url(self):
        return f"http://{self.address}"

    def connect(self):
        return Client(self.address)

    def request(self, method, target, headers=(), body=None, **options):
        with self.connect() as client:
            return client.request(method, target, headers, body, **options)
