"""A proxy's own CPU for a small keep-alive request, on one thread."""

import os
from collections.abc import Iterator, Mapping

from .. import servers, wrk
from ..lab import Lab
from ..process import Server
from ..results import MICROSECONDS, Result, Row, Series
from ..rounds import alternate

WORK = "CPU for a small request"
# The proxy gets a core to itself. wrk and the backend share another.
PROXY_CPU, LOAD_CPU = max(os.sched_getaffinity(0)), min(os.sched_getaffinity(0))


class Meter:
    """Loads one proxy, and counts the requests that it has answered."""

    def __init__(self, proxy: Server) -> None:
        self.proxy = proxy
        self.requests = 0

    def __call__(self, warming_up: bool) -> float:
        before = self.proxy.cpu_seconds()
        load = wrk.load(f"{self.proxy.url}/items0/7", connections=32, seconds=1, cpu=LOAD_CPU)
        self.requests += load.requests
        return (self.proxy.cpu_seconds() - before) / load.requests


def _race(lab: Lab, sides: Mapping[str, Meter]) -> list[Series]:
    # These rounds are short, so there can be more of them.
    samples = alternate(sides, 2 * lab.scale.rounds - 1)
    return [Series(side, values) for side, values in samples.items()]


def _backend(lab: Lab) -> Server:
    return servers.nginx(lab, "nginx-backend.conf", workers=1, cpu=LOAD_CPU)


def _gateway(lab: Lab, backend: Server, *, routes: int = 10, access_log: bool = False) -> Meter:
    # Requests match the last route.
    table = "".join(f'[[route]]\npath = "/items{n}/{{id}}"\n' for n in reversed(range(routes)))
    proxy = servers.gateway(lab, backend, table, threads=1, access_log=access_log, cpu=PROXY_CPU)
    return Meter(proxy)


def _nginx(lab: Lab, backend: Server) -> Meter:
    site = "nginx-proxy.conf"
    return Meter(servers.nginx(lab, site, workers=1, cpu=PROXY_CPU, upstream=backend.address))


def against_peers(lab: Lab) -> Iterator[Result]:
    """CPU for a small request, against nginx and Caddy; with the access log; with 1,000 routes."""
    backend = _backend(lab)
    logging = _gateway(lab, backend, access_log=True)
    sides = {
        "Spoolgate": _gateway(lab, backend),
        "nginx": _nginx(lab, backend),
        "Caddy": Meter(servers.caddy(lab, backend, cpu=PROXY_CPU)),
        "With the access log": logging,
        "With 1,000 routes": _gateway(lab, backend, routes=1000),
    }
    ours, nginx, caddy, *variants = _race(lab, sides)
    yield Row(WORK, MICROSECONDS, ours, nginx, listed=True, charted=True)
    yield Row(WORK, MICROSECONDS, ours, caddy, listed=True, charted=True)
    for variant in variants:
        yield Row(WORK, MICROSECONDS, variant, ours)

    logging.proxy.stop()
    with logging.proxy.log.open("rb") as log:
        lines = sum(b"/items0/7" in line for line in log)
    if lines < logging.requests:
        yield (
            f"The access log kept only {lines:,} lines for {logging.requests:,} requests, "
            "so its row understates the cost."
        )


def control(lab: Lab) -> Iterator[Result]:
    """CPU for a small request in nginx, against a second nginx."""
    backend = _backend(lab)
    first, second = _race(lab, {name: _nginx(lab, backend) for name in ("nginx", "A second nginx")})
    yield Row(f"Control: {WORK}", MICROSECONDS, first, second)
