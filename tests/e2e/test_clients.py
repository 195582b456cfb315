"""Real clients read the 413, and not a reset, when they send far too much."""

import asyncio
import gc
import http.client
import json
import subprocess
import warnings

import aiohttp
import httpx
import pytest
import requests

from harness.samples import MODES, route_for_each_mode
from harness.tools import require
from harness.wait import TIMEOUT

PIECE = bytes(100_000)
PIECES = 500
BODY = PIECE * PIECES
ATTEMPTS = 5  # the reset is a race, so one success proves little


@pytest.fixture(scope="module")
def limited(module_servers, app):
    return module_servers.gateway(app, route_for_each_mode('max_body = "1MiB"'))


def content(chunked):
    return (PIECE for _ in range(PIECES)) if chunked else BODY


def with_requests(url, chunked):
    response = requests.post(url, data=content(chunked), timeout=TIMEOUT)
    return response.status_code, response.json()


def with_httpx(url, chunked):
    response = httpx.post(url, content=content(chunked), timeout=TIMEOUT)
    return response.status_code, response.json()


def with_aiohttp(url, chunked):
    async def pieces():
        for piece in content(chunked=True):
            yield piece

    async def post():
        headers = {} if chunked else {"Content-Length": str(len(BODY))}
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT)) as session,
            session.post(url, data=pieces(), headers=headers) as response,
        ):
            return response.status, await response.json()

    # aiohttp leaves its transport open if the answer comes while there are bytes left to send.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)
        answer = asyncio.run(post())
        gc.collect()
    return answer


def with_http_client(url, chunked):
    _, _, address, path = url.split("/", 3)
    connection = http.client.HTTPConnection(address, timeout=TIMEOUT)
    try:
        connection.request("POST", f"/{path}", content(chunked))
        response = connection.getresponse()
        return response.status, json.load(response)
    finally:
        connection.close()


def with_curl(url, chunked, expect="100-continue"):
    command = [require("curl"), "-qsS", "--data-binary", "@-", "-w", "\n%{http_code}", url]
    command += ["-H", f"Expect:{expect}"]
    if chunked:
        command += ["-H", "Transfer-Encoding: chunked"]
    done = subprocess.run(command, input=BODY, capture_output=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr
    body, status = done.stdout.rsplit(b"\n", 1)
    return int(status), json.loads(body)


def with_curl_not_waiting(url, chunked):
    return with_curl(url, chunked, expect="")


CLIENTS = [
    with_requests,
    with_httpx,
    with_aiohttp,
    with_http_client,
    with_curl,
    with_curl_not_waiting,
]


@pytest.mark.parametrize("post", CLIENTS)
@pytest.mark.parametrize(
    ("mode", "framing"),
    # A declared length is refused before the mode matters.
    [("stream", "length"), *((mode, "chunked") for mode in MODES)],
)
def test_client_reads_the_413_every_time(limited, post, mode, framing):
    for _ in range(ATTEMPTS):
        status, problem = post(f"{limited.url}/{mode}/body", framing == "chunked")
        assert (status, problem["code"]) == (413, "body_too_large")


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_client_that_reads_only_after_sending_all_gets_the_413(limited, framing):
    response = limited.request("POST", "/stream/body", body=BODY, framing=framing)
    assert response.refusal == (413, "body_too_large")


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_client_reads_a_401_that_the_app_sent_without_reading_the_body(servers, app, framing):
    gateway = servers.gateway(app, '[defaults]\nmax_body = "100MB"')
    for _ in range(ATTEMPTS):
        response = gateway.request("POST", "/stream/deny", body=BODY, framing=framing)
        assert (response.status, response.body) == (401, b"sign in first")
