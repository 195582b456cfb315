"""A balancer that gives each request to the next gateway, and notes what clients were told."""

import itertools
import threading

from harness import Client, request_bytes
from harness.stores import unframed


class Balancer:
    """`repeats` has each request that went back behind an offset which its client had been given.

    `busy` has a gateway for each request that is running there.
    """

    def __init__(self, servers, gateways):
        self.repeats, self.busy = [], []
        self.failures = 0
        self._acknowledged = {}
        self._turns, self._lock = itertools.cycle(gateways), threading.Lock()
        self.url = f"http://{servers.upstream(self._pass_on).address}"

    def _pass_on(self, peer, request):
        body = peer.read_body(request.headers)
        self._note(request.target, request.headers)
        response = self._ask_next(request, body)
        # tuspy does not repeat a creation by itself.
        if response is None and "upload-length" in request.headers and request.method == "POST":
            response = self._ask_next(request, body) or self._ask_next(request, body)
        if response is None:
            self.failures += 1
            return peer.respond(502)
        self._note(response.headers.get("location", request.target), response.headers)
        return peer.respond(response.status, unframed(response), response.body)

    def _ask_next(self, request, body):
        """None if the gateway is down, or dies."""
        with self._lock:
            gateway = next(self._turns)
        head = [*unframed(request), ("content-length", len(body))]
        self.busy.append(gateway)
        try:
            with Client(gateway.address) as client:
                client.send(request_bytes(request.method, request.target, head) + body)
                return client.response_head() if request.method == "HEAD" else client.response()
        except (OSError, EOFError):
            return None
        finally:
            self.busy.remove(gateway)

    def _note(self, upload, headers):
        if "upload-offset" in headers:
            offset, known = int(headers["upload-offset"]), self._acknowledged.get(upload, 0)
            if offset < known:
                self.repeats.append((upload, offset, known))
            self._acknowledged[upload] = max(offset, known)
