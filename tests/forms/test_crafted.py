"""Forms that show some framework another file than Starlette finds."""

import base64
from typing import NamedTuple

import pytest

from harness import request_bytes, wait_until
from harness.samples import MODES

from .grammar import JPEG, PNG, SCRIPT
from .parsers import Parsers

RULES = 'allow_types = ["image/png", "image/jpeg"]\nallow_extensions = [".png", ".jpg"]\n'
FORM = "multipart/form-data; boundary=B"
EVIL = b'Content-Disposition: form-data; name="f"; filename="x.html"\r\n\r\n' + SCRIPT
MALFORMED, NOT_ALLOWED = (400, "malformed_multipart"), (415, "type_not_allowed")


def part(parameters, content, boundary="B"):
    head = f"--{boundary}\r\nContent-Disposition: form-data; {parameters}\r\n\r\n"
    return head.encode() + content + b"\r\n"


def form(*parts, boundary="B"):
    return b"".join(parts) + f"--{boundary}--\r\n".encode()


EVIL_FORM = form(b"--B\r\n" + EVIL + b"\r\n")
PICTURE = 'name="f"; filename="a.png"'


class Case(NamedTuple):
    fools: str
    body: bytes
    refusal: tuple = MALFORMED
    content_type: str = FORM


CASES = {
    "delimiter that ends in CR": Case("Werkzeug", form(part("name=a", b"\r\n--B\r" + EVIL))),
    "delimiter within a line": Case("Django", form(part("name=a", b"x--B\r\n" + EVIL))),
    "delimiter within a file": Case("Django", form(part(PICTURE, PNG + b"--B\r\n" + EVIL))),
    "delimiter within a header": Case(
        "Django", form(part("name=a\r\nX: --B" + EVIL.partition(b"\r")[0].decode(), SCRIPT))
    ),
    "name behind a space": Case("Quart", form(part('name="f"; x= "; filename=x.html; "', SCRIPT))),
    "name behind a dotted key": Case(
        "Litestar", form(part('name="f"; x.y="; filename=x.html; "', SCRIPT))
    ),
    "boundary that is cut short": Case(
        "Werkzeug", form(part("name=a", EVIL_FORM, "B=x"), boundary="B=x"), MALFORMED, f"{FORM}=x"
    ),
    "Base64": Case(
        "Django",
        form(
            part(
                'name="f"; filename="a.jpg"\r\nContent-Transfer-Encoding: base64',
                JPEG + base64.b64encode(SCRIPT + b"  "),
            )
        ),
        (415, "encoding_not_supported"),
    ),
    "charset": Case(
        "DRF",
        form(part('name="f-"; filename="x.html-.png"', PNG)),
        content_type=f"{FORM}; charset=punycode",
    ),
    "form behind a picture": Case(
        "Litestar", PNG + b"\r\n" + EVIL_FORM, NOT_ALLOWED, "image/png; boundary=B"
    ),
    "empty file that runs on": Case(
        "Litestar", form(part(PICTURE, b"")[:-2], part("name=a", SCRIPT))
    ),
    "extension that is not decoded": Case(
        "Werkzeug", form(part("name=f; filename*=utf8''x.html%2Epng", PNG)), NOT_ALLOWED
    ),
    "name that is cut at a space": Case(
        "Werkzeug", form(part("name=f; filename=authorized_keys a.png", PNG)), NOT_ALLOWED
    ),
}


@pytest.fixture(scope="module")
def upstream(module_servers):
    return module_servers.upstream()


@pytest.fixture(scope="module")
def gateway(module_servers, upstream):
    routes = {mode: f'mode = "{mode}"\n{RULES}' for mode in MODES}
    routes |= {"watch": f'mode = "spool"\nenforce = false\n{RULES}', "lenient": 'mode = "spool"'}
    routes |= {"text": 'allow_types = "text/plain"'}
    config = "".join(f'[[route]]\npath = "/{name}"\n{keys}\n' for name, keys in routes.items())
    return module_servers.gateway(upstream, config)


def post(gateway, path, case):
    return gateway.request("POST", path, {"Content-Type": case.content_type}, case.body)


@pytest.mark.parametrize("name", CASES)
def test_crafted_form_is_refused_only_where_a_rule_is_enforced(gateway, upstream, name):
    case = CASES[name]
    with Parsers() as parsers:
        found = parsers.files({"Content-Type": case.content_type}, case.body)[case.fools]
    assert any(not it.endswith((".png", ".jpg")) or SCRIPT in content for it, content in found)

    upstream.reset()
    for mode in MODES:
        assert post(gateway, f"/{mode}", case).refusal == case.refusal, mode
    assert upstream.completed == []

    for path in ("/lenient", "/watch"):
        assert post(gateway, path, case).status == 200
        assert upstream.completed[-1].body == case.body
    request_id = upstream.completed[-1].headers["x-request-id"]
    [line] = wait_until(lambda: gateway.access_log(id=request_id), "the access line")
    assert case.refusal[1] in line["would_refuse"].split(",")


@pytest.mark.parametrize(
    "body", [SCRIPT + b"\r\n--B--", form(part(PICTURE, PNG)) + SCRIPT], ids=["before", "after"]
)
def test_no_content_hides_outside_the_parts(gateway, body):
    for mode in MODES:
        assert post(gateway, f"/{mode}", Case("", body)).refusal == MALFORMED
    assert post(gateway, "/lenient", Case("", body)).status == 200


def test_file_in_base64_must_pass_when_decoded_too(gateway):
    def send(content):
        parameters = "name=f; filename=a.txt\r\nContent-Transfer-Encoding: base64"
        return post(gateway, "/text", Case("", form(part(parameters, base64.encodebytes(content)))))

    assert send(b"plain text " * 20).status == 200
    assert send(SCRIPT).refusal == NOT_ALLOWED


def test_name_of_the_whole_form_must_pass_too(gateway):
    def send(name):
        headers = {"Content-Type": FORM, "Content-Disposition": f"attachment; filename={name}"}
        return gateway.request("POST", "/buffer", headers, form(part(PICTURE, PNG)))

    assert send("a.png").status == 200
    assert send("x.html").refusal == NOT_ALLOWED


@pytest.mark.parametrize(
    ("headers", "start"),
    [
        ({"Content-Type": FORM}, part(PICTURE, SCRIPT) + b"--B\r"),
        ({"Content-Type": "image/png", "Content-Disposition": "a; filename=a.png"}, SCRIPT),
    ],
    ids=["form", "raw"],
)
def test_body_that_breaks_off_gives_no_parser_an_unjudged_file(gateway, upstream, headers, start):
    """gunicorn hands such a body to the app as if it were whole."""
    with Parsers() as parsers:
        assert any(parsers.files(headers, start).values())
        arrived = []

        def keep_all(peer, _):
            arrived.append(peer.read_to_close())

        upstream.reset()
        upstream.script = keep_all
        with gateway.connect() as client:
            client.send(
                request_bytes("POST", "/stream", headers | {"Content-Length": 5000}) + start
            )
            wait_until(lambda: upstream.requests, "the request's head")
        [body] = wait_until(lambda: arrived, "the gateway to hang up")
        upstream.reset()
        found = parsers.files(headers, body).values()
    assert not any(content for files in found for _, content in files)
