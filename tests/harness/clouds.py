"""Mocks of how R2 and Google Cloud Storage differ from S3, each in front of a real test store.

They are used as the servers in `stores` are. `refused` has the codes that a mock has answered with.
"""

import re
import threading
import time
from urllib.parse import parse_qs, urlsplit

from .stores import Tap, operation
from .wire import Headers


class Cloud(Tap):
    spelling = "s3"

    def __init__(self, servers, store):
        super().__init__(servers, store)
        self.client = store.client
        self.credentials = store.credentials
        self.refused = []

    def bucket(self):
        bucket = self._store.bucket()
        bucket.store = self
        return bucket

    def _refuse(self, peer, status, code):
        self.refused.append(code)
        peer.respond(status, body=f"<Error><Code>{code}</Code></Error>".encode())


class R2(Cloud):
    """Parts but the last have one size, and a key takes one write in `write_interval` seconds."""

    kind = "r2"

    def __init__(self, servers, store, *, write_interval=1.0):
        super().__init__(servers, store)
        self.write_interval = write_interval
        self._sizes = {}
        self._written = {}
        self._lock = threading.Lock()

    def _pass_on(self, peer, request):
        name, url = operation(request), urlsplit(request.target)
        query = {key: values[0] for key, values in parse_qs(url.query).items()}
        body = peer.receive(request)
        if name == "part":
            self._sizes[query["uploadId"], int(query["partNumber"])] = len(body)
        if name == "complete" and not self._has_equal_parts(query["uploadId"], body):
            self._refuse(peer, 400, "InvalidPart")
        elif name in ("put", "complete") and not self._may_write(url.path):
            self._refuse(peer, 429, "TooManyRequests")
        else:
            super()._pass_on(peer, request)

    def _has_equal_parts(self, upload, completion):
        numbers = re.findall(rb"<PartNumber>(\d+)<", completion)
        *full, last = [self._sizes.get((upload, int(number)), 0) for number in numbers]
        return all(last <= size == full[0] for size in full)

    def _may_write(self, key):
        with self._lock:
            now = time.monotonic()
            if key in self._written and now - self._written[key] < self.write_interval:
                return False
            self._written[key] = now
            return True


class GoogleCloud(Cloud):
    """It has no `DeleteObjects`, and ignores the conditions of a write."""

    kind = "gcs"

    def __init__(self, servers, store):
        assert store.kind == "moto", "dropping a header would break a signature"
        super().__init__(servers, store)

    def _pass_on(self, peer, request):
        if request.method == "POST" and operation(request) == "delete":
            peer.receive(request)
            self._refuse(peer, 400, "NotImplemented")
            return
        if request.method == "PUT":
            pairs = request.headers.pairs
            request.headers = Headers(pair for pair in pairs if not pair[0].startswith("if-"))
        super()._pass_on(peer, request)
