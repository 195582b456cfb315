"""Clients that run side by side, each on connections that it keeps for as long as it can."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import wait_until

from .clients import carry_out
from .lines import LINES
from .plan import make_plan

CLIENTS = 8


class Traffic:
    """Flows inside a `with` block, which may be entered again for more."""

    def __init__(self, https, seed, adapt=lambda plan: plan):
        self.results = []
        self._https = https
        self._seed = seed
        self._adapt = adapt
        self._numbers = itertools.count(1)
        self._stop = threading.Event()

    def __enter__(self):
        self._stop.clear()
        self._pool = ThreadPoolExecutor(CLIENTS)
        self._clients = [self._pool.submit(self._client) for _ in range(CLIENTS)]
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for client in self._clients:
            client.result()

    def let_pass(self, count):
        """Wait until this many more plans have come to an end."""
        goal = len(self.results) + count
        wait_until(lambda: len(self.results) >= goal, f"{count} more requests", timeout=60)

    def _client(self):
        lines = {protocol: line(self._https) for protocol, line in LINES.items()}
        try:
            while not self._stop.is_set():
                plan = self._adapt(make_plan(self._seed, next(self._numbers)))
                self.results.append(carry_out(plan, lines[plan.protocol]))
        finally:
            for line in lines.values():
                line.close()
