"""`max_pixels` on a file that comes in many requests."""

import pytest

from harness import KIB
from harness.pictures import MEASURED, PIXELS, written

from .tus import metadata

LATE = ["JPEG behind megabytes", "TIFF with a late directory", "GIF with a late frame"]


@pytest.mark.parametrize("name", LATE)
def test_late_size_is_judged_at_the_end(route_with, name):
    route, content = route_with(f"max_pixels = {PIXELS - 1}"), MEASURED[name]()
    half = len(content) // 2
    upload = route.begin(content, half, metadata(filename="a.txt"))
    response = upload.patch(half, content[half:])
    assert (response.refusal, response.json()["filename"]) == ((413, "image_too_large"), "a.txt")
    assert (route.stored(), route.runs()) == ([], [])


@pytest.mark.parametrize("checksum", ["", 'checksum = "sha256"'])
def test_picture_at_the_limit_is_delivered(route_with, checksum):
    content = MEASURED["TIFF with a late directory"]()
    route = route_with(f"max_pixels = {PIXELS}\nmax_file = {len(content)}\n{checksum}")
    route.begin(content, 10).resume(content)
    route.delivered_once(content)


def test_early_size_is_refused_before_the_rest_is_sent(route_with):
    route, content = route_with(f"max_pixels = {PIXELS - 1}"), written("BMP")
    upload = route.begin(content, 20)
    assert upload.patch(20, content[20 : 8 * KIB]).refusal == (413, "image_too_large")
    assert route.stored() == []


def test_directory_beyond_the_end_is_unreadable(route_with):
    content = MEASURED["TIFF with a late directory"]()[:2_000_000]
    route = route_with(f"max_pixels = {PIXELS}\nmax_file = {len(content)}")
    assert route.create(len(content)).patch(0, content).refusal == (415, "image_unreadable")
    assert route.stored() == []
