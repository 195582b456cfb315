"""Later releases open what earlier ones stored in a bucket, and the pieces that they left on disk.

Each folder in stored/ holds the objects, or the files, of one upload exactly as they were written,
due to expire in 2036. Do not regenerate them; a new version of the state gets folders of its own.
"""

import json
import shutil
from pathlib import Path

import pytest

from harness.user import give
from resumable.tus import TUS, UPLOADS, Route, Upload, config

from .site import PART

STORED = Path(__file__).parent / "stored"
TEXT = b"Stored by one release, and finished by another."
ID = "1" * 32
STATE = f"uploads/{ID}/state.json"


@pytest.fixture
def fleet(fleet_with):
    fleet = fleet_with('checksum = "sha256"', size=1)
    fleet.route = Route(fleet.gateways[0], fleet.route.app, "v1")
    return fleet


def put(fleet, key, body):
    fleet.bucket.store.client.put_object(Bucket=fleet.bucket.name, Key=key, Body=body)


def restore(fleet, name):
    folder = STORED / "bucket-v1" / name
    for path in filter(Path.is_file, folder.rglob("*")):
        put(fleet, str(path.relative_to(folder)), path.read_bytes())
    return Upload(fleet.gateways[0], UPLOADS + ID)


def assert_finishes(fleet, upload, offset, content):
    assert upload.offset() == offset
    upload.resume(content)
    run = fleet.route.runs()[-1]
    assert run["headers"]["spoolgate-upload-id"] == ID
    assert (run["size"], run["gateway_sha256"]) == (len(content), run["sha256"])
    assert (run["filename"], run["fields"]) == ("note.txt", {"title": "Q3"})


@pytest.mark.parametrize(
    ("name", "offset"), [("tails", 20), ("held", 20), ("undelivered", len(TEXT) - 1)]
)
def test_stored_upload_resumes_and_is_delivered(fleet, name, offset):
    assert_finishes(fleet, restore(fleet, name), offset, TEXT)


def test_stored_upload_with_a_part_resumes(fleet):
    """A part is no object, so the store is given it anew, and only its multipart id differs."""
    upload, client = restore(fleet, "parts"), fleet.bucket.store.client
    state = fleet.state(upload)
    place = {"Bucket": fleet.bucket.name, "Key": f"{state['object']}/0"}
    multipart = client.create_multipart_upload(**place)["UploadId"]
    client.upload_part(UploadId=multipart, PartNumber=1, Body=bytes(PART), **place)
    put(fleet, STATE, json.dumps(state | {"multipart": multipart}))
    assert_finishes(fleet, upload, PART + 20, bytes(PART) + TEXT)


def test_stored_answer_is_repeated_without_the_app(fleet):
    upload, before = restore(fleet, "accepted"), fleet.route.runs()
    assert upload.patch(0, TEXT).refusal == (409, "offset_mismatch")
    upload.append(len(TEXT), b"")
    answer = upload.answer()
    assert (answer.status, answer.headers["location"]) == (201, "/stored")
    assert "run" in answer.json()
    assert fleet.route.runs() == before


def test_state_of_a_later_version_is_left_alone(fleet):
    later = b'{"version": 999}'
    put(fleet, STATE, later)
    upload = Upload(fleet.gateways[0], UPLOADS + ID)
    assert (upload.request("HEAD").status, upload.patch(0, b"x").status) == (423, 503)
    assert fleet.bucket.read(STATE) == later


def test_piece_on_disk_can_be_joined(servers):
    app = servers.app("apps.resumable", middleware=True)
    shutil.copytree(STORED / "disk-v2/piece", app.spool / "uploads" / ID)
    give(app.spool)
    route = Route(servers.gateway(app, config()), app, "v1")
    Upload(route.gateway, UPLOADS + ID).append(20, TEXT[20:])
    concat = {"Upload-Concat": f"final;{UPLOADS}{ID}"}
    assert route.gateway.request("POST", route.path, TUS | concat).status == 201
    route.delivered_once(TEXT)
