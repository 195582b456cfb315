"""A client's connection, alike for HTTP/1.1 and HTTP/2, that can stop in mid-request.

It opens on first use, and anew after `close`.
"""

import select
import time

from h2.errors import ErrorCodes
from h2.exceptions import ProtocolError

from harness import request_bytes

BROKEN = (OSError, EOFError, ProtocolError)
# A gateway that makes way may close a connection that has been idle for this many seconds.
IDLE_ENOUGH = 2


class Line:
    def __init__(self, https):
        self.https = https
        self.client = None

    def close(self):
        if self.client:
            self.client.sock.close()
        self.client = None


class Http1Line(Line):
    def send(self, method, target, headers, body=None, framing="length", cut=None):
        """With `cut`, at least one byte goes out and at least one does not."""
        wire = request_bytes(method, target, headers, body, framing=framing)
        if self.client and self._was_closed_as_idle():
            self.close()
        self.client = self.client or self.https.gateway.connect()
        self._is_head, self._used_at = method == "HEAD", time.monotonic()
        self.client.send(wire if cut is None else wire[: 1 + cut % (len(wire) - 1)])

    def _was_closed_as_idle(self):
        """Real clients look before they reuse a connection. An earlier close is still a fault.

        The time counts from the last request, since its response may have lain unread.
        """
        is_old = time.monotonic() - self._used_at >= IDLE_ENOUGH
        return is_old and bool(select.select([self.client.sock], [], [], 0)[0])

    def response(self):
        response = self.client.response_head() if self._is_head else self.client.response()
        if response.headers.get("connection") == "close":
            self.close()
        return response

    def vanish(self, abrupt):
        if abrupt:
            self.client.reset()
        self.close()


class Http2Line(Line):
    def send(self, method, target, headers, body=None, framing="length", cut=None):
        self.client = self.client or self.https.http2()
        self.client.streams.clear()
        is_declared = body is not None and framing == "length"
        if is_declared:
            headers = headers | {"Content-Length": len(body)}
        self._stream = self.client.start(method, target, headers, end=body is None)
        if cut is not None:
            # With no declared length, all may be sent except the end of the stream.
            self.client.send(self._stream, body[: cut % (len(body) + (not is_declared))])
        elif body is not None:
            self.client.send(self._stream, body, end=True)

    def response(self):
        return self.client.response(self._stream)

    def vanish(self, abrupt):
        state = self.client.streams[self._stream]
        if not abrupt or state.ended or state.reset is not None:
            self.close()
        else:
            # NO_ERROR is the reset that is most easily taken for the end of a body.
            self.client.reset(self._stream, ErrorCodes.NO_ERROR)


LINES = {"h1": Http1Line, "h2": Http2Line}
