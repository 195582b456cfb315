"""`max_pixels` on an upload that is kept in the bucket."""

import pytest

from harness import MIB
from harness.pictures import PIXELS, tiff_with_directory_at, written

OFFSET = 12 * MIB


def reads_of_the_file(fleet):
    """Where each read of the finished file began."""
    calls = [it for it in fleet.tap.calls("get") if "/uploads/" not in it.target]
    return [it.headers.get("range") for it in calls if "list-type" not in it.target]


@pytest.mark.parametrize("checksum", ["", 'checksum = "sha256"'])
def test_only_the_headers_are_read_back(fleet_with, checksum):
    fleet = fleet_with(f"max_pixels = {PIXELS - 1}\n{checksum}", size=1, tapped=True)
    content = tiff_with_directory_at(OFFSET)
    upload = fleet.route.begin(content, 9 * MIB)
    assert upload.patch(9 * MIB, content[9 * MIB :]).refusal == (413, "image_too_large")
    assert reads_of_the_file(fleet) == [None, f"bytes={OFFSET}-"]
    assert fleet.route.runs() == []
    assert upload.request("HEAD").status == 404


def test_picture_within_the_limit_is_delivered(fleet_with):
    fleet = fleet_with(f'max_pixels = {PIXELS}\nchecksum = "sha256"', size=1)
    for content in [tiff_with_directory_at(OFFSET), written("GIF")]:
        fleet.route.begin(content, 100).resume(content)
    assert len(fleet.route.runs()) == 2
