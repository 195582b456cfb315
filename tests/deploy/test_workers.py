"""`uvicorn --workers` keeps its port while it drains, and then resets all that has queued there."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, wait_until
from harness.process import START_TIMEOUT
from harness.samples import MODES, route_for_each_mode

pytestmark = pytest.mark.timeout(300)

CONFIG = route_for_each_mode('wait_for_app = "2min"\nmax_body = "2MiB"')
REPEATABLE = [("GET", "stream", 0), ("POST", "spool", MIB)]
ALL = REPEATABLE + [("POST", mode, size) for mode in MODES for size in (1, 100 * KIB)]


@pytest.mark.parametrize(
    ("middleware", "requests"),
    [(True, [*ALL, ("POST", "buffer", MIB)]), (False, REPEATABLE)],
    ids=["middleware", "none"],
)
def test_request_that_comes_during_the_drain_reaches_the_next_app(servers, middleware, requests):
    def send(method, mode, size):
        with gateway.connect() as client:
            client.sock.settimeout(START_TIMEOUT)
            target = f"/{mode}/count?{mode}-{size}"
            response = client.request(method, target, body=bytes(size) or None)
        return response.status, response.json()

    app = servers.app("apps.draining", middleware=middleware, args=["--workers", "2"])
    # Its workers would outlive a kill.
    servers.callback(app.terminate)
    servers.callback((app.directory / "release").touch)
    wait_until(lambda: app.log.count("startup complete") == 2, "both workers", START_TIMEOUT)
    gateway = servers.gateway(app, CONFIG)
    assert gateway.request("GET", "/first").status == 404

    with ThreadPoolExecutor(len(requests) + 1) as pool:
        running = pool.submit(gateway.request, "GET", "/hold")
        wait_until((app.directory / "holding").exists, "the request to run")
        # This answer does not pass the middleware, which must not make the gateway forget it.
        assert gateway.request("GET", "/crash").status == 500
        app.process.terminate()
        wait_until(lambda: app.log.count("Shutting down") == 2, "the workers to stop accepting")
        answers = [pool.submit(send, *request) for request in requests]
        time.sleep(2)  # The drain's length is the input.
        (app.directory / "release").touch()
        app.wait()
        app.start()
        assert running.result().status == 200
        assert [answer.result() for answer in answers] == [(200, size) for *_, size in requests]
    runs = (app.directory / "runs").read_text().split()
    assert sorted(runs) == sorted(f"{mode}-{size}" for _, mode, size in requests)
