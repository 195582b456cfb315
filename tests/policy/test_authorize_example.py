"""examples/authorize.py, behind the route that docs/how-to/authorize-uploads.md gives for it."""

import re

import pytest

from harness import FORM_HEADERS, file, form
from harness.process import ROOT

from .route import EXPECT

PAGE = (ROOT / "docs/how-to/authorize-uploads.md").read_text()
FREE = {"Authorization": "Bearer free-token"}
PAID = {"Authorization": "Bearer paid-token"}


def block(language):
    [text] = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return text


@pytest.fixture
def gateway(servers):
    return servers.gateway(servers.app("examples.authorize"), block("toml"))


def upload(gateway, user, size):
    body = form(file("file", "a.bin", bytes(size)))
    return gateway.request("POST", "/files", FORM_HEADERS | user, body)


def announce(gateway, user, length):
    return gateway.request(
        "POST", "/files", FORM_HEADERS | user | EXPECT | {"Content-Length": length}
    )


def test_page_quotes_the_example():
    assert block("python") in (ROOT / "examples/authorize.py").read_text()


def test_stranger_gets_the_401_of_the_dependency_before_sending(gateway):
    for stranger in [{}, {"Authorization": "Bearer guessed"}]:
        response = announce(gateway, stranger, 1000)
        assert (response.status, response.headers["www-authenticate"]) == (401, "Bearer")
    assert gateway.metric("spoolgate_rejections_total", code="not_authorized") == 2


def test_each_user_is_held_to_what_is_left_of_their_quota(gateway):
    assert upload(gateway, FREE, 600_000).json() == {"room": 400_000}
    assert announce(gateway, FREE, 400_000).status == 100
    over = announce(gateway, FREE, 400_001)
    assert (over.refusal, over.json()["limit"]) == ((413, "body_too_large"), 400_000)
    assert upload(gateway, PAID, 2_000_000).json() == {"room": 48_000_000}


def test_endpoint_catches_uploads_that_were_granted_the_same_room(gateway):
    body = form(file("file", "a.bin", bytes(600_000)))
    with gateway.connect() as late:
        headers = FORM_HEADERS | FREE | EXPECT | {"Content-Length": len(body)}
        assert late.request("POST", "/files", headers).status == 100
        assert upload(gateway, FREE, 600_000).status == 200
        late.send(body)
        response = late.response()
    assert (response.status, response.json()) == (413, {"detail": "Over quota"})
