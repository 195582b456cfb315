"""Odd requests get the same answer from plain FastAPI, alone and behind the gateway.

SPOOLGATE_SEED picks other requests. A difference is a fault, unless it guards a limit: then it
belongs in KEPT below, and in "Requests that are refused on purpose" in docs/reference/security.md.
"""

import os
import random

import pytest

from harness import FORM_HEADERS, KIB, field, file, form
from harness.multipart import part
from harness.oddities import Oddities

SEED = os.environ.get("SPOOLGATE_SEED", "1")
REQUESTS = 150
SPOOL = '[defaults]\nmode = "spool"\nspool_threshold = "4KiB"'
STREAM = '[defaults]\nmode = "stream"\nmax_files = 10'
SIZES = {"small": 100, "large": 8 * KIB}


@pytest.fixture(scope="module")
def alone(module_servers):
    return module_servers.app("apps.mirror")


@pytest.fixture(scope="module", params=["reference", "replay", "stream"])
def way(request):
    return request.param


@pytest.fixture(scope="module")
def gateway(module_servers, alone, way):
    app = module_servers.app("apps.mirror", middleware=True) if way == "reference" else alone
    return module_servers.gateway(app, STREAM if way == "stream" else SPOOL)


def mixes_quotes(odd):
    """Whether a file name has a quote after a backslash, as well as more quotes than its two."""
    names = [line.partition(b"filename=")[2] for line in odd.body.split(b"\r\n")]
    return any(b'\\"' in name and name.count(b'"') != 2 * name.startswith(b'"') for name in names)


@pytest.mark.parametrize("size", SIZES)
def test_odd_request_gets_the_answer_that_the_app_gives_alone(alone, gateway, way, size):
    before = None if way == "stream" else gateway.metric("spoolgate_handoffs_total", kind=way)
    compared = 0
    for number in range(REQUESTS):
        odd = Oddities(f"{SEED}/{number}").request(SIZES[size])
        expected, actual = (server.request("POST", *odd) for server in (alone, gateway))
        assert expected.status == 200, (number, odd)
        if actual.refusal == (400, "malformed_multipart") and mixes_quotes(odd):
            continue
        assert (actual.status, actual.json()) == (200, expected.json()), (number, odd)
        compared += 1
    assert compared > 0.9 * REQUESTS
    if way != "stream":
        handed_off = compared if size == "large" else 0
        gateway.wait_for_metric("spoolgate_handoffs_total", before + handed_off, kind=way)


@pytest.mark.parametrize("way", ["reference"], indirect=True)
def test_files_that_skip_starlettes_parser_are_what_it_would_have_made(alone, gateway):
    rng = random.Random(SEED)
    pieces = [*(chr(code) for code in range(0x20, 0x7F) if chr(code) not in '"\\'), *"é報\x85\xa0"]

    def random_part():
        name, filename = ("".join(rng.choices(pieces, k=rng.randint(1, 4))) for _ in range(2))
        key = rng.choice(["Content-Disposition", "content-disposition"])
        is_file = rng.random() < 0.9
        line = f'{key}: form-data; name="{name}"' + is_file * f'; filename="{filename}"'
        types = rng.choice([[], ["Content-Type: image/svg+xml"], ["CONTENT-TYPE: a/b; c=d"]])
        return part([line, *types], rng.randbytes(rng.choice([0, 1, 100])))

    for _ in range(20):
        body = form(*(random_part() for _ in range(50)), file("last", "a", bytes(SIZES["large"])))
        expected, actual = (it.request("POST", "/", FORM_HEADERS, body) for it in (alone, gateway))
        assert (actual.status, actual.json()) == (200, expected.json())


def disposed(parameters, *headers):
    return form(part([f"Content-Disposition: form-data; name=a; {parameters}", *headers], b"x"))


def typed(parameters):
    return {"Content-Type": f"multipart/form-data; {parameters}"}


FIELD = form(field("a", b"1"))
KEPT = {
    "truncated form": (FORM_HEADERS, FIELD[:-19]),
    "padded delimiter": (FORM_HEADERS, FIELD.replace(b"boundary\r\n", b"boundary \r\n")),
    "delimiter after a bare LF": (FORM_HEADERS, form(field("a", b"1\n--test-boundary\r\n"))),
    "part in the epilogue": (FORM_HEADERS, FIELD + FIELD),
    "boundary in the preamble": (FORM_HEADERS, b"see --test-boundary\r\n" + FIELD),
    "two boundaries": (typed("boundary=b; boundary=test-boundary"), FIELD),
    "extended boundary": (typed("boundary*=utf-8''b; boundary=test-boundary"), FIELD),
    "raw quote in a quoted boundary": (typed('boundary="a"b"'), b'--a"b--'),
    "boundary that ends in a space": (typed('boundary="a "'), b"--a --"),
    "two names": (FORM_HEADERS, disposed("name=b")),
    "two file names": (FORM_HEADERS, disposed("filename=a.exe; filename=a.txt")),
    "two part types": (FORM_HEADERS, disposed("", "Content-Type: a/b", "Content-Type: c/d")),
    "file name with no value": (FORM_HEADERS, disposed("filename")),
    "file name behind a quote": (FORM_HEADERS, disposed('x=a"; filename=a.exe')),
    "raw and escaped quotes": (FORM_HEADERS, disposed(r'filename=a\"".txt; x=.exe')),
    "file name in pieces": (FORM_HEADERS, disposed("filename*0=a; filename*1=.exe")),
    "file name in UTF-16": (FORM_HEADERS, disposed("filename*=utf-16''a")),
    "NUL in a file name": (FORM_HEADERS, disposed("filename=a.exe\0.txt")),
}


@pytest.mark.parametrize("name", KEPT)
def test_form_that_could_slip_past_a_limit_is_refused_though_the_app_takes_it(alone, gateway, name):
    assert alone.request("POST", "/", *KEPT[name]).status == 200
    assert gateway.request("POST", "/", *KEPT[name]).refusal == (400, "malformed_multipart")
