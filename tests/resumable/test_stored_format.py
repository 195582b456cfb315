"""Later releases open what earlier ones stored.

Each folder in stored/v1 is an upload exactly as the first release wrote it, due to expire in
December 2036. Do not regenerate them; a new version of the state gets folders of its own.
"""

import json
import shutil
from pathlib import Path

import pytest

from harness.user import give

from .tus import UPLOADS, Route, Upload

STORED = Path(__file__).parent / "stored"
CONTENT = b"Stored by one release, and finished by another."
SIZE = len(CONTENT)


@pytest.fixture
def restore(route_with, own_app):
    """Starts a gateway on a spool that holds one stored upload."""

    def start(name):
        path = UPLOADS + "1" * 32
        shutil.copytree(STORED / name, own_app.spool / "uploads" / ("1" * 32))
        give(own_app.spool)
        gateway = route_with(app=own_app).gateway
        return Route(gateway, own_app, "v1"), Upload(gateway, path)

    return start


@pytest.mark.parametrize(
    ("name", "offset", "length"),
    [
        ("v1/partial", 20, str(SIZE)),
        ("v1/deferred", 20, None),
        ("v1/undelivered", SIZE - 1, str(SIZE)),
        ("v1/length-came-last", SIZE, None),
    ],
)
def test_stored_upload_resumes_and_is_delivered(restore, name, offset, length):
    route, upload = restore(name)
    assert route.gateway.metric("spoolgate_resumable_uploads", route="files") == 1
    head = upload.request("HEAD").headers
    assert (int(head["upload-offset"]), head.get("upload-length")) == (offset, length)

    upload.append(offset, CONTENT[offset:], {"Upload-Length": SIZE})
    run = route.delivered_once(CONTENT)
    assert (run["filename"], run["content_type"]) == ("note.txt", "text/plain")
    assert (run["fields"], run["query"]) == ({"title": "Q3"}, "album=7")


def test_stored_answer_is_repeated_without_the_app(restore):
    route, upload = restore("v1/accepted")
    assert upload.patch(0, CONTENT).refusal == (409, "offset_mismatch")
    upload.append(SIZE, b"")
    answer = upload.answer()
    assert (answer.status, answer.headers["location"]) == (201, "/stored")
    assert answer.body == (STORED / "v1/accepted/answer").read_bytes()
    assert route.runs() == []


def test_version_1_is_written_with_all_its_keys(route):
    state = route.begin(CONTENT, 20).state()
    assert state["version"] == 1
    assert state.keys() >= json.loads((STORED / "v1/partial/state.json").read_text()).keys()


@pytest.mark.parametrize(
    ("state", "head", "patch"),
    [('{"version": 999, "expires": 0}', 423, 503), ('{"version": 1, "rou', 404, 404)],
    ids=["later", "damaged"],
)
def test_state_that_cannot_be_read_is_left_alone(route, state, head, patch):
    upload = route.begin(CONTENT, 20)
    (upload.folder / "state.json").write_text(state)
    route.gateway.restart()
    assert upload.request("HEAD").status == head
    assert upload.patch(20, CONTENT[20:]).status == patch
    assert (upload.folder / "state.json").read_text() == state
    assert upload.data.read_bytes() == CONTENT[:20]


def test_data_shorter_than_the_state_says_is_asked_for_again(route):
    upload = route.begin(CONTENT, 20)
    upload.data.write_bytes(CONTENT[:7])
    assert upload.offset() == 7
    upload.resume(CONTENT)
    route.delivered_once(CONTENT)
