"""Reads an object by ranges, through its signed URL. Every read blocks.

The URL is a credential. No message here quotes it, nor what the store or `http.client` says,
since either may repeat it.
"""

import errno
import functools
import http.client
import io
import os
import random
import re
import ssl
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qs, urlsplit

from .._errors import StoreError
from .files import CHUNK_SIZE

FIRST_RANGE = 256 * 1024
TIMEOUT = 15.0
# Counted from the first failure, so that a try that hangs does not use it up.
RETRY_TIME = 30.0

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0
# The app may have seeded `random`, and its workers must not all pause alike.
_JITTER = random.SystemRandom()
_GROWTH = 4
_PASSING_STATUSES = {408, 429, *range(500, 600)} - {501}
_ERROR_CODE = re.compile(rb"<Code>([A-Za-z]{1,64})</Code>")


class StoredObject:
    """Not a dataclass, whose repr would show the URL."""

    def __init__(self, bucket: str, key: str, url: str, size: int) -> None:
        if not _is_http_url(url):
            raise ValueError("a 'url' is not an HTTP or HTTPS URL")
        self.bucket = bucket
        self.key = key
        self.url = url
        self.size = size
        self.etag: str | None = None
        """From the first answer."""

    def connect(self) -> http.client.HTTPConnection:
        if urlsplit(self.url).scheme == "http":
            return http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=TIMEOUT)
        return http.client.HTTPSConnection(
            urlsplit(self.url).netloc, timeout=TIMEOUT, context=_tls_context()
        )

    @property
    def name(self) -> str:
        """For messages. Only Azure signs with a `sig` parameter."""
        scheme = "az" if "sig" in parse_qs(urlsplit(self.url).query) else "s3"
        return f"{scheme}://{self.bucket}/{self.key}"

    @property
    def target(self) -> str:
        return urlsplit(self.url)._replace(scheme="", netloc="").geturl()


class _BadAnswerError(Exception):
    def __init__(self, reason: str, *, may_pass: bool = False) -> None:
        super().__init__(reason)
        self.may_pass = may_pass


class RangeReader(io.RawIOBase):
    """Streams one range at a time. Ranges grow while reads follow each other."""

    def __init__(self, stored: StoredObject) -> None:
        self._stored = stored
        self._position = 0
        self._window = FIRST_RANGE
        self._connection: http.client.HTTPConnection | None = None
        self._response: http.client.HTTPResponse | None = None
        self._unread = range(0)  # What the last response has yet to give.

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._stored.size}
        if whence not in origins:
            raise ValueError(f"Unsupported whence: {whence}")
        if origins[whence] + offset < 0:
            # As for a file on disk. zipfile counts on this type.
            raise OSError(errno.EINVAL, "Invalid argument")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        wanted = max(0, min(len(view), self._stored.size - self._position))
        done = 0
        while done < wanted:
            done += self._read_some(view[done:wanted], wanted - done)
        return done

    def readall(self) -> bytes:
        whole = io.BytesIO()
        whole.writelines(self.rest())
        return whole.getvalue()

    def rest(self) -> Iterator[memoryview]:
        """All that is left, from one request. Each chunk is overwritten by the next."""
        view = memoryview(bytearray(min(CHUNK_SIZE, self._stored.size)))
        while (left := self._stored.size - self._position) > 0:
            yield view[: self._read_some(view, left)]

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _read_some(self, view: memoryview, expected: int) -> int:
        """Read at least a byte, for a caller that will go on until it has `expected`."""
        for _ in _tries():
            try:
                count = self._take(self._response_here(expected), view)
            except _BadAnswerError as error:
                reason, may_pass = str(error), error.may_pass
            except (OSError, http.client.HTTPException) as error:
                reason = getattr(error, "strerror", None) or type(error).__name__
                may_pass = not isinstance(error, ssl.SSLCertVerificationError)
            else:
                self._position += count
                if self._position == self._stored.size:
                    self._hang_up()
                return count
            self._hang_up()
            if not may_pass:
                break
        # Raised out here, so that it has no context.
        raise StoreError(f"Cannot read {self._stored.name}: {reason}")

    def _response_here(self, expected: int) -> http.client.HTTPResponse:
        """A response whose next byte is the one at the position."""
        gap = self._position - self._unread.start
        if self._response is not None and self._unread:
            is_near = self._position in self._unread and gap <= FIRST_RANGE
            # A short stretch costs less to read than a new request or connection does.
            skipped = gap if is_near else len(self._unread)
            if skipped > FIRST_RANGE:
                self._hang_up()
            while self._response is not None and skipped:
                skipped -= self._take(self._response, memoryview(bytearray(skipped)))
            if is_near and self._response is not None:
                return self._response

        follows = 0 < self._position == self._unread.stop
        self._window = min(self._window * _GROWTH, self._stored.size) if follows else FIRST_RANGE
        end = min(self._position + max(self._window, expected), self._stored.size)
        return self._ask(range(self._position, end))

    def _ask(self, wanted: range) -> http.client.HTTPResponse:
        self._connection = self._connection or self._stored.connect()
        span = f"{wanted[0]}-{wanted[-1]}"
        self._connection.request("GET", self._stored.target, headers={"Range": f"bytes={span}"})
        response = self._response = self._connection.getresponse()

        if response.status not in (200, 206):
            code = _ERROR_CODE.search(response.read(4096))
            reason = f"the store answered {response.status} {code[1].decode() if code else ''}"
            raise _BadAnswerError(reason.strip(), may_pass=response.status in _PASSING_STATUSES)
        # By the header and not the status: rclone sends ranges with a 200.
        if (given := response.getheader("Content-Range")) is not None:
            is_right = given == f"bytes {span}/{self._stored.size}"
        else:
            is_right = response.length == len(wanted) == self._stored.size
        if not is_right or response.length not in (None, len(wanted)):
            raise _BadAnswerError("the store answered with another range or size")
        etag = response.getheader("ETag")
        self._stored.etag = self._stored.etag or etag
        if etag and etag != self._stored.etag:
            raise _BadAnswerError("the object has changed")
        self._unread = wanted
        return response

    def _take(self, response: http.client.HTTPResponse, view: memoryview) -> int:
        count = response.readinto(view[: min(len(self._unread), CHUNK_SIZE)])
        if not count:
            raise _BadAnswerError("the answer was cut short", may_pass=True)
        self._unread = self._unread[count:]
        if not self._unread and not response.isclosed():
            self._hang_up()  # A chunked answer, whose end is still to come.
        return count

    def _hang_up(self) -> None:
        for open_thing in (self._response, self._connection):
            if open_thing is not None:
                open_thing.close()
        self._response = self._connection = None


def _tries() -> Iterator[None]:
    """Yield when it is time for a try, until `RETRY_TIME` has passed."""
    yield
    deadline = time.monotonic() + RETRY_TIME
    yield  # At once, since the store may just have closed an idle connection.
    pause = _FIRST_PAUSE
    while time.monotonic() < deadline:
        time.sleep(_JITTER.uniform(pause / 2, pause))
        yield
        pause = min(pause * 2, _LONGEST_PAUSE)


def _is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_address = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return has_address and parts.scheme in ("http", "https") and bool(re.fullmatch("[!-~]+", url))


@functools.cache
def _tls_context() -> ssl.SSLContext:
    """Loading the system's certificates takes longer than most reads."""
    return ssl.create_default_context()
